//! The tuning numbers of the search for a front. Areas are those of a front that spans a unit square.

/// The members of the archive: a smooth curve in a plot, and still cheap to compare with.
pub const MEMBERS: usize = 200;
/// More objectives get no anchor of their own, as each would then have too few evaluations.
pub const MOST_EXTREMES: usize = 8;
/// The relative reduction at which an anchor has converged, and at which a continuation has reached
/// the front. Neither needs all digits.
pub const ANCHOR_TOLERANCE: f64 = 1e-6;
pub const CONTINUATION_TOLERANCE: f64 = 1e-4;
/// The main anchor's first descent comes before all else, for at most this many Jacobians' worth.
pub const OPENING: usize = 100;

/// The shares of the evaluations.
pub struct Shares {
    pub continuation: f64,
    pub interpolation: f64,
    pub population: f64,
    /// For the anchor with the project's weights, and for all other anchors together.
    pub main_anchor: f64,
    pub extremes: f64,
    /// The factor for whichever of the first three has lately gained the most.
    pub best_factor: f64,
    /// The largest factor for continuations that yield well, as they do in a new valley.
    pub yield_factor: f64,
}

/// With residuals, descents do most of the work. An end of the front may have a valley of its own, which only
/// the anchor of that objective can find. A valley that serves all objectives is found by any anchor.
pub const CURVE_SHARES: Shares = Shares {
    continuation: 2.0,
    interpolation: 0.5,
    population: 0.3,
    main_anchor: 2.0,
    extremes: 10.0,
    best_factor: 1.5,
    yield_factor: 3.0,
};
/// With plain numbers a gradient is dear, and fronts are often hollow.
pub const PLAIN_SHARES: Shares = Shares {
    continuation: 0.6,
    interpolation: 0.6,
    population: 5.0,
    main_anchor: 0.4,
    extremes: 0.15,
    best_factor: 4.0,
    yield_factor: 1.0,
};

/// What is left of the share of a search that has nothing more to find, as far as can be told.
pub const IDLE: f64 = 0.003;
/// What an anchor keeps of its share beyond the usual risk, for a thorough search. More would slow a
/// cheap model, since a descent's algebra costs as much as such an evaluation.
pub const CONFIRMING_ANCHOR: f64 = 0.01;
/// Continuations that add less area than this for each evaluation are slowed down.
pub const GOOD_YIELD: f64 = 1e-5;
/// They keep this much while other valleys may take over along the front, where small gains add up.
pub const UNSETTLED_CONTINUATION: f64 = 0.7;
/// The evaluations over which a yield is averaged: a few descents.
pub const YIELD_MEMORY: f64 = 60.0;
/// No batch alone makes more than this share of the average.
pub const LARGEST_BATCH_WEIGHT: f64 = 0.7;
/// A lead over the front counts up to this share of its span, so that one leap does not rule the yields.
pub const LARGEST_LEAD: f64 = 0.1;
/// A batch of interpolations is a hundredth of the evaluations so far, within these limits.
pub const INTERPOLATIONS: (usize, usize) = (8, 64);

/// The front is first reviewed after so many evaluations, for each axis and besides.
pub const FIRST_REVIEW: (usize, usize) = (100, 2000);
/// It has stalled if doubling the evaluations added less than this share of its hypervolume.
pub const LEAST_GAIN: f64 = 2e-4;
/// The corner of that hypervolume, in spans from the ideal point: the extremes must count too.
pub const CORNER: f64 = 1.1;
/// A polish is first reviewed after so many Jacobians' worth of evaluations, and ends after the second.
pub const POLISH: (usize, usize) = (50, 800);
