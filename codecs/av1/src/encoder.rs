use rav1e::prelude::*;

use crate::{DEPTH, Shape, obu};

/// How hard the encoder searches. Each takes two to three times as long as the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// One block size.
    Quick,
    /// Chooses block sizes and fine directions.
    Normal,
    /// Also chooses transforms, which saves about a tenth of the bytes.
    Thorough,
}

/// rav1e's presets are made for video and for perceived quality. These keep what pays in PSNR.
fn settings(effort: Effort, quantiser: u8) -> SpeedSettings {
    use BlockSize::{BLOCK_8X8, BLOCK_16X16, BLOCK_32X32, BLOCK_64X64};
    let mut settings = SpeedSettings::from_preset(7);
    settings.segmentation = SegmentationLevel::Disabled;
    settings.scene_detection_mode = SceneDetectionSpeed::None;
    settings.rdo_lookahead_frames = 1;
    settings.lrf = effort == Effort::Thorough;
    settings.transform.rdo_tx_decision = effort == Effort::Thorough;
    settings.prediction.fine_directional_intra = effort > Effort::Quick;
    settings.partition.partition_range = match (effort, quantiser) {
        (Effort::Quick, _) => PartitionRange::new(BLOCK_16X16, BLOCK_16X16),
        (_, ..=190) => PartitionRange::new(BLOCK_8X8, BLOCK_32X32),
        _ => PartitionRange::new(BLOCK_8X8, BLOCK_64X64),
    };
    settings
}

/// Codes `samples`, the planes one after another, for the least squared error. A larger `quantiser`
/// is coarser. None if rav1e refuses the shape.
pub fn encode(shape: Shape, samples: &[u16], quantiser: u8, effort: Effort) -> Option<Vec<u8>> {
    let width = usize::from(shape.width);
    let height = usize::from(shape.height);
    let mut speed_settings = settings(effort, quantiser);
    // rav1e would turn these off by itself, but the decoder has to be told.
    speed_settings.cdef &= width.min(height) >= 32;
    speed_settings.lrf &= width.min(height) >= 32;
    let filters = u8::from(speed_settings.cdef) | u8::from(speed_settings.lrf) << 1;
    let config = Config::new().with_encoder_config(EncoderConfig {
        width,
        height,
        bit_depth: DEPTH,
        chroma_sampling: if shape.colour { ChromaSampling::Cs444 } else { ChromaSampling::Cs400 },
        pixel_range: PixelRange::Full,
        still_picture: true,
        quantizer: quantiser.into(),
        tune: Tune::Psnr,
        speed_settings,
        ..EncoderConfig::default()
    });
    let mut context: Context<u16> = config.new_context().ok()?;
    let mut frame = context.new_frame();
    for (plane, source) in frame.planes.iter_mut().zip(samples.chunks(shape.pixels())) {
        for (row, source) in plane.rows_iter_mut().zip(source.chunks(width)) {
            row[..width].copy_from_slice(source);
        }
    }
    context.send_frame(frame).ok()?;
    context.flush();
    let packet = context.receive_packet().ok()?;
    Some([&[filters], obu::frame_payload(&packet.data)?].concat())
}

/// About the step between a quantiser's levels, in samples: a fit to AV1's table, which is linear
/// and then exponential, times the factor that rav1e gives a key frame.
pub fn step(quantiser: u8) -> f32 {
    let linear = 0.5 + 1.6 * f32::from(quantiser.min(96));
    (96..quantiser).fold(linear, |step, _| step * 1.0183)
}
