//! The tuning numbers of a descent. Lengths are in the unit cube, and ages in Jacobians' worth of
//! evaluations. Numbers that only guard against rounding stand where they are used.

// The trust region.

/// Wide, since a start is seldom near its optimum, and a rejected step costs one evaluation.
pub const FIRST_RADIUS: f64 = 0.4;
/// Where the axes span many decades, that would send parameters to where they have no effect, and no slope to return by.
pub const FIRST_RADIUS_IN_DECADES: f64 = 0.15;
/// A step with a gain ratio above this widens the region, as in Moré (1978).
pub const GOOD_RATIO: f64 = 0.75;
/// A step with a gain ratio below this is a miss.
pub const POOR_RATIO: f64 = 0.2;
/// The next radius, as a multiple of the length of a good step. Less than the usual 2, since the
/// Jacobian ages with each step.
pub const EXPANSION: f64 = 1.6;
/// The same after a miss.
pub const CONTRACTION: f64 = 0.45;
/// A miss on an old Jacobian may be the Jacobian's fault, and leaves this share of the radius.
pub const LEAST_CONTRACTION_IF_STALE: f64 = 0.3;
/// A step goes at most this share of the way to a bound, where models tend to lose their slopes.
pub const FRACTION_TO_BOUNDARY: f64 = 0.55;
/// From this near it may land on the bound, or it would never arrive.
pub const NEAR_BOUND: f64 = 0.002;
/// By this share a step may miss the radius. Hinges make each try dear, and get twice as much.
pub const RADIUS_SLACK: f64 = 0.15;
/// Stepped axes are rounded in this many groups, so that later ones make up for earlier ones.
pub const ROUNDING_GROUPS: usize = 8;

// Keeping a Jacobian.

/// So many misses in a row call for a fresh Jacobian.
pub const MOST_MISSES: usize = 2;
/// With derivatives a Jacobian costs one evaluation. Updates save even that in up to so many axes, and beyond
/// them each step gets a fresh one.
pub const MOST_AXES_FOR_UPDATES: usize = 5;
/// The most steps on one Jacobian, for each axis and besides: a guard against an endless crawl.
pub const MOST_STEPS: (usize, usize) = (6, 100);

// Large residuals.

/// A step changes between Gauss–Newton and the learnt curvature once the other predicts this many times better,
/// as in NL2SOL.
pub const BETTER_PREDICTION: f64 = 1.5;

// Second-order corrections.

/// Each costs an evaluation, and few steps that need more succeed.
pub const MOST_CORRECTIONS: u8 = 3;
/// A corrected step must keep this share of the predicted reduction.
pub const LEAST_CORRECTED_REDUCTION: f64 = 0.3;
/// A correction longer than this share of its step is not of second order. Transtrum and Sethna
/// (2012) have the same limit.
pub const LARGEST_CORRECTION: f64 = 0.75;
/// A corrected step may be this much longer than the first, as it follows a curve.
pub const CORRECTED_RADIUS: f64 = 1.1;
/// Each correction aims inside a hard limit by this share of the error, as it curves differently.
pub const LIMIT_MARGIN: f64 = 0.2;

// Plain numbers.

/// The least share of the expected curvature that an update keeps: Powell's (1978) value.
pub const POWELL_DAMPING: f64 = 0.2;
/// The line search pays if the parabola's minimum lies at these multiples of the step.
pub const LINE_SEARCH_RANGES: [std::ops::RangeInclusive<f64>; 2] = [0.5..=0.7, 1.5..=LONGEST_LINE_SEARCH];
/// A parabola is not believed beyond this multiple.
pub const LONGEST_LINE_SEARCH: f64 = 6.0;

// Noise.

/// The difference step for a model that is exact to the last digits: a few times √ε.
pub const FINE_STEP: f64 = 5e-8;
/// A longer difference would no longer be a slope.
pub const COARSEST_STEP: f64 = 0.1;
/// Slopes are taken to change by their own size over a fiftieth of the box.
pub const CURVATURE_BY_SLOPE: f64 = 50.0;
/// Short enough that a smooth model has no fourth differences.
pub const PROBE_SPACING: f64 = 3e-5;
/// A probe that shows no change grows by this factor, up to twice.
pub const PROBE_GROWTH: f64 = 25.0;
/// Rounding to some digits shrinks with the values, so a noise level holds while the residuals stay
/// within this factor of where it was measured.
pub const NOISE_VALIDITY: f64 = 5.0;
/// A level that changes by this factor doubles or halves the steps, and calls for a new Jacobian.
pub const NOISE_CHANGE: f64 = 4.0;
/// Over so short a step, a fresh Jacobian is wrong only if noise has spoilt it.
pub const SHORT_STEP: f64 = 3e-3;
/// Wrong means a gain ratio this far from 1.
pub const SUSPECT_RATIO: f64 = 0.5;
/// A reduction below this share of the noise in the merit cannot be seen.
pub const VISIBLE_REDUCTION: f64 = 0.1;
/// Noise below this share of the merit stops every descent in the end, and is no sign of roughness.
pub const SLIGHT_NOISE: f64 = 1e-4;

// Values far smaller than their bounds.

/// An axis is magnified once the scale that matters on it is this share of the scale in use.
pub const MAGNIFY_BELOW: f64 = 1e-3;

// Parameters without bounds.

/// A window reaches this far to each side, as a natural logarithm: about as far as a user's bounds.
pub const WINDOW_REACH: f64 = 2.0;
/// It follows a value that has come this near its edge, as a share of its length.
pub const WINDOW_EDGE: f64 = 0.2;
/// So it does once the value, and the change that matters, are this many times below its width.
pub const WINDOW_SHRINKING: f64 = 5.0;
/// A projection holds if the model's own residuals are within this share of those that it predicts.
pub const PROJECTION_ERROR: f64 = 1e-4;

// Termination. Tolerances are relative reductions of the merit.

/// For a new incumbent: near the rounding of a sum of squares.
pub const TIGHT_TOLERANCE: f64 = 1e-12;
/// For any other descent: enough to tell its optimum from others.
pub const LOOSE_TOLERANCE: f64 = 1e-7;
/// How well a log-likelihood is known at its optimum: some tens of times the loose tolerance.
pub const EQUAL_LIKELIHOODS: f64 = 3e-6;
/// For a violation, which must vanish and not merely settle.
pub const VIOLATION_TOLERANCE: f64 = 1e-6;
/// For a relaxed merit, which need only lead into the valley.
pub const RELAXED_TOLERANCE: f64 = 1e-3;
/// The best valley of the true merit may be this much worse than the best of the relaxed one.
pub const RELAXED_MARGIN: f64 = 0.2;
/// Merits closer than this share may still turn out to be one optimum.
pub const NEAR_INCUMBENT: f64 = 1e-3;
/// A step heads into a known valley if it leaves this share of the way to its optimum, and of the
/// height above it.
pub const REMAINING_SHARE: f64 = 0.3;
/// That is believed only within this separation, where no other valley is likely to lie between.
pub const KNOWN_VALLEY_REACH: f64 = 0.1;
/// A descent is dropped if its recent pace would not bring it to the incumbent at this further age.
pub const HORIZON: f64 = 20.0;
/// The age over which that pace is taken. One Jacobian alone may have been a bad one.
pub const PACE_WINDOW: f64 = 2.0;
/// The largest gap that counts, as a logarithm: a perfect incumbent is out of reach at any pace.
pub const LARGEST_LOG_GAP: f64 = 10.0;
/// A descent is slow if it gains less than the first share of its merit over the second, an age.
pub const SLOW: (f64, f64) = (1e-3, 8.0);
/// A last step is blocked if it predicts more than this share of the merit for a unit of length.
pub const BLOCKED_SLOPE: f64 = 1e-2;
/// A start whose cost is within this share above an optimum's is still on that optimum's plateau.
pub const PLATEAU: f64 = 3e-3;
/// Under noise, a descent within this share of the incumbent may be the better one.
pub const NOISY_CONTENDER: f64 = 0.1;
/// A fit is exact if its residuals are this share of their slopes, or a plain cost of its first value.
pub const EXACT: f64 = 1e-10;

// What a descent reports.

/// An axis has no effect if its whole range would change the residuals by less than this share.
pub const NO_EFFECT: f64 = 1e-3;
/// The axes are redundant if the correlation matrix of their effects has an eigenvalue below this,
/// a little above the square of the error of a difference.
pub const REDUNDANT: f64 = 1e-12;
/// Residuals form curves above the second lag-one autocorrelation, and are scatter below the first.
pub const AUTOCORRELATIONS: (f64, f64) = (0.1, 0.5);
/// With fewer rows, chance alone gives an autocorrelation near the first of those.
pub const LEAST_ROWS_FOR_AUTOCORRELATION: usize = 200;
