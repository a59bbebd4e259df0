//! Means and their confidence intervals.

use statrs::distribution::{ContinuousCDF, StudentsT};

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    count: f64,
    pub mean: f64,
    pub variance: f64,
}

impl Sample {
    pub fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self { count, mean, variance: squares / (count - 1.0) }
    }

    fn variance_of_mean(self) -> f64 {
        self.variance / self.count
    }
}

/// A difference between two means, with its uncertainty.
#[derive(Debug, Clone, Copy)]
pub struct Difference {
    pub mean: f64,
    standard_error: f64,
    degrees_of_freedom: f64,
}

impl Difference {
    /// The difference for Student's paired t-test: `old[i]` and `new[i]` belong together.
    pub fn paired(old: &[f64], new: &[f64]) -> Self {
        let differences: Vec<_> = old.iter().zip(new).map(|(old, new)| new - old).collect();
        let sample = Sample::of(&differences);
        let standard_error = sample.variance_of_mean().sqrt();
        Self { mean: sample.mean, standard_error, degrees_of_freedom: sample.count - 1.0 }
    }

    /// The difference for Welch's t-test, which does not assume equal variances.
    pub fn unpaired(old: &[f64], new: &[f64]) -> Self {
        let samples @ [old, new] = [old, new].map(Sample::of);
        let variance = old.variance_of_mean() + new.variance_of_mean();
        let shares =
            samples.map(|it| (it.variance_of_mean() / variance).powi(2) / (it.count - 1.0));
        let fewest = old.count.min(new.count) - 1.0;
        let degrees_of_freedom =
            if variance > 0.0 { 1.0 / (shares[0] + shares[1]) } else { fewest };
        Self { mean: new.mean - old.mean, standard_error: variance.sqrt(), degrees_of_freedom }
    }

    /// The confidence interval that misses the true difference with probability `risk`. A sample of
    /// one value has none.
    pub fn interval(self, risk: f64) -> Option<[f64; 2]> {
        let margin = student_factor(self.degrees_of_freedom, risk)? * self.standard_error;
        margin.is_finite().then_some([self.mean - margin, self.mean + margin])
    }
}

/// The critical value of Student's t: how many standard errors a two-sided interval extends each
/// way.
pub fn student_factor(degrees_of_freedom: f64, risk: f64) -> Option<f64> {
    Some(-StudentsT::new(0.0, 1.0, degrees_of_freedom).ok()?.inverse_cdf(risk / 2.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sleep data of Student's paper.
    const FIRST: [f64; 10] = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0];
    const SECOND: [f64; 10] = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4];

    #[test]
    fn intervals_are_the_textbook_ones() {
        let rounded = |it: Difference| it.interval(0.05).unwrap().map(|end| format!("{end:.4}"));
        assert_eq!(rounded(Difference::paired(&FIRST, &SECOND)), ["0.7001", "2.4599"]);
        assert_eq!(rounded(Difference::unpaired(&FIRST, &SECOND)), ["-0.2055", "3.3655"]);
    }

    #[test]
    fn tiny_risks_match_the_closed_forms() {
        for risk in [1e-2, 1e-4, 1e-7] {
            let one = 1.0 / (std::f64::consts::FRAC_PI_2 * risk).tan();
            let two = (1.0 - risk) * (2.0 / (risk * (2.0 - risk))).sqrt();
            for (freedom, exact) in [(1.0, one), (2.0, two)] {
                let found = student_factor(freedom, risk).unwrap();
                assert!((found / exact - 1.0).abs() < 1e-3, "{freedom} {risk}: {found} {exact}");
            }
        }
    }

    #[test]
    fn one_value_gives_no_interval() {
        assert_eq!(Difference::paired(&[1.0], &[2.0]).interval(0.05), None);
        assert_eq!(Difference::unpaired(&[1.0], &[2.0, 3.0]).interval(0.05), None);
        assert_eq!(Difference::unpaired(&[1.0; 2], &[2.0; 2]).interval(0.05), Some([1.0; 2]));
    }
}
