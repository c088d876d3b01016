//! A generated landscape, so that the demo needs nobody's photograph. No codec uses it.

use image::{Rgb, RgbImage};

type Colour = [f32; 3];

/// The zenith, the horizon, the sun's glow and the nearest ridge.
const PALETTES: [[Colour; 4]; 6] = [
    [[42., 66., 128.], [250., 176., 124.], [255., 214., 140.], [28., 30., 48.]],
    [[58., 122., 204.], [204., 226., 240.], [255., 250., 226.], [34., 74., 44.]],
    [[70., 52., 116.], [240., 146., 142.], [255., 200., 160.], [34., 24., 52.]],
    [[84., 142., 172.], [246., 222., 172.], [255., 240., 190.], [104., 58., 36.]],
    [[30., 84., 116.], [176., 216., 204.], [246., 250., 216.], [14., 50., 50.]],
    [[104., 128., 176.], [252., 212., 186.], [255., 232., 196.], [48., 62., 50.]],
];
const RIDGES: usize = 5;
/// Where the lake begins, as a share of the height.
const SHORE: f32 = 0.74;

/// The landscape of `seed` as a PNG. The caller has checked its size.
pub(crate) fn landscape(seed: u64, width: u32, height: u32) -> Option<Vec<u8>> {
    let scene = Scene::new(seed, width as f32 / height as f32);
    let scale = 1.0 / height as f32;
    let skylines: Vec<_> = (0..width).map(|x| scene.skyline(x as f32 * scale)).collect();
    let pixels = RgbImage::from_fn(width, height, |column, row| {
        let x = column as f32 * scale;
        let y = row as f32 * scale;
        let skyline = &skylines[column as usize];
        let colour = match y - SHORE {
            depth if depth > 0.0 => {
                let ripple =
                    scene.clouds(20, x * 5.0 / (depth + 0.3), 40.0 / (depth + 0.3), 3) - 0.5;
                let mirrored = SHORE - depth * (1.7 + ripple * 0.5);
                mix(scene.land(x, mirrored, skyline, scale * 4.0), scene.palette[3], 0.2 + depth)
            }
            _ => scene.land(x, y, skyline, scale),
        };
        let grain = |layer| scene.random(layer, column as i32, row as i32) - 0.5;
        Rgb([0, 1, 2].map(|c| (colour[c] + 4.0 * grain(30) + 2.0 * grain(31 + c as u64)) as u8))
    });
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header().ok()?;
    writer.write_image_data(&pixels).ok()?;
    writer.finish().ok()?;
    Some(file)
}

fn mix(from: Colour, to: Colour, share: f32) -> Colour {
    [0, 1, 2].map(|c| from[c] + (to[c] - from[c]) * share.clamp(0.0, 1.0))
}

struct Scene {
    seed: u64,
    palette: [Colour; 4],
    sun: [f32; 2],
}

impl Scene {
    fn new(seed: u64, aspect: f32) -> Self {
        let palette = PALETTES[(seed % PALETTES.len() as u64) as usize];
        let scene = Self { seed, palette, sun: [0.0; 2] };
        let sun =
            [aspect * (0.15 + 0.7 * scene.random(0, 0, 0)), 0.14 + 0.16 * scene.random(0, 1, 0)];
        Self { sun, ..scene }
    }

    /// The top of each ridge, from the farthest. The nearest are wooded.
    fn skyline(&self, x: f32) -> [f32; RIDGES] {
        std::array::from_fn(|ridge| {
            let layer = ridge as u64 + 1;
            let near = ridge as f32 / (RIDGES - 1) as f32;
            let hills = self.clouds(layer, x * (3.0 - near), 0.0, 8) - 0.5;
            let trees = self.clouds(layer, x * 110.0, 9.0, 2) * 0.022 * near * near;
            0.4 + 0.28 * near + hills * (0.42 - 0.2 * near) - trees
        })
    }

    /// The sky and the ridges, whose edges are `blur` wide.
    fn land(&self, x: f32, y: f32, skyline: &[f32; RIDGES], blur: f32) -> Colour {
        let [zenith, horizon, glow, ground] = self.palette;
        let dx = x - self.sun[0];
        let dy = y - self.sun[1];
        let distance = (dx * dx + dy * dy).sqrt();
        let halo = 1.0 / (1.0 + 45.0 * distance * distance);
        let mut colour = mix(mix(zenith, horizon, y * 2.1), glow, 0.9 * halo);
        colour = mix(colour, [255.0, 252.0, 240.0], (0.034 - distance) / 0.008);
        let cloud = self.clouds(10, x * 2.5, y * 11.0, 6);
        colour = mix(colour, mix(horizon, glow, 0.4 + halo), ((cloud - 0.52) * 4.0).min(0.85));
        for (ridge, &top) in skyline.iter().enumerate().filter(|&(_, &top)| y > top - blur) {
            let near = (ridge + 1) as f32 / RIDGES as f32;
            let texture = self.clouds(11 + ridge as u64, x * 26.0, y * 34.0, 5) - 0.5;
            let rock = mix(mix(horizon, zenith, 0.55), ground, near * 1.1 - 0.1);
            let lit = rock.map(|channel| channel * (1.0 + texture * (0.25 + 0.9 * near)));
            let misty = mix(lit, horizon, (y - top) * (2.6 - 2.2 * near) + 0.25 * halo);
            colour = mix(colour, misty, (y - top) / blur + 0.5);
        }
        colour
    }

    /// Smooth noise from 0 to 1, with finer and fainter detail in each octave.
    fn clouds(&self, layer: u64, x: f32, y: f32, octaves: u32) -> f32 {
        let octave = |octave: u32| {
            let scale = (1 << octave) as f32;
            let x = x * scale;
            let y = y * scale;
            let ease = |t: f32| t * t * (3.0 - 2.0 * t);
            let u = ease(x - x.floor());
            let v = ease(y - y.floor());
            let layer = layer + 64 * u64::from(octave);
            let at = |dx, dy| self.random(layer, x.floor() as i32 + dx, y.floor() as i32 + dy);
            let row = |dy| at(0, dy) * (1.0 - u) + at(1, dy) * u;
            (row(0) * (1.0 - v) + row(1) * v - 0.5) / (2.0 * scale)
        };
        0.5 + (0..octaves).map(octave).sum::<f32>()
    }

    /// A number from 0 to 1 for each point of a lattice.
    fn random(&self, layer: u64, x: i32, y: i32) -> f32 {
        let stir = |hash: u64, word: u64| {
            let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            product ^ product >> 29
        };
        let hash = [self.seed, layer, x as u64, y as u64, 0].into_iter().fold(1, stir);
        (hash >> 40) as f32 / (1 << 24) as f32
    }
}
