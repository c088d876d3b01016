//! What both ends know when a band is coded, and so may predict it from.

use super::plane::Plane;

/// What the decoder has before a band. All have the band's stride, and what is missing is zeros.
pub(super) struct Known<'a> {
    /// The halved picture that the band adds detail to.
    pub low: &'a Plane,
    /// The same band of the coarser level, at twice its size.
    pub parent: &'a Plane,
    /// The other directions of this level.
    pub siblings: [&'a Plane; 2],
    /// The same band of the earlier channels.
    pub channels: [&'a Plane; 2],
    /// 0 for detail across, 1 for down, and 2 for both.
    pub direction: usize,
}
