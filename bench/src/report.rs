//! Medians, spread and ratios.

use std::ops::Div;

/// One figure from each round.
#[derive(Clone, Default)]
pub(crate) struct Samples(pub(crate) Vec<f64>);

pub(crate) enum Goal {
    AtMost(f64),
    AtLeast(f64),
}

impl Samples {
    pub(crate) fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let index = (sorted.len().saturating_sub(1) as f64 * share).round() as usize;
        sorted.get(index).copied().unwrap_or(f64::NAN)
    }

    pub(crate) fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    pub(crate) fn show(&self, what: &str, unit: &str) {
        println!("{}", self.line(what, unit).trim_end());
    }

    pub(crate) fn judge(&self, what: &str, unit: &str, goal: Goal) {
        let (is_met, words, bound) = match goal {
            Goal::AtMost(bound) => (self.median() <= bound, "at most", bound),
            Goal::AtLeast(bound) => (self.median() >= bound, "at least", bound),
        };
        let verdict = if is_met { "met" } else { "MISSED" };
        println!("{} {verdict}: {words} {bound}", self.line(what, unit));
    }

    fn line(&self, what: &str, unit: &str) -> String {
        let [median, low, high] = [0.5, 0.25, 0.75].map(|share| digits(self.quantile(share)));
        format!(
            "  {what:<50} {median:>7} {unit:<4} {:<18}",
            format!("({low} to {high})")
        )
    }
}

/// Round by round, so that a slow spell of the machine falls on both sides.
impl Div for &Samples {
    type Output = Samples;

    fn div(self, other: Self) -> Samples {
        Samples(self.0.iter().zip(&other.0).map(|(a, b)| a / b).collect())
    }
}

fn digits(value: f64) -> String {
    let decimals = [100.0, 10.0, 2.0]
        .iter()
        .filter(|bound| value.abs() < **bound)
        .count();
    format!("{value:.decimals$}")
}

pub(crate) fn heading(text: &str) {
    println!("\n{text}");
}

/// Measures each of `contenders` `turns` times in every round, starting with another each time. A
/// round's figure is their mean: short turns let all share the machine's slow spells.
pub(crate) async fn in_turn<T, const N: usize>(
    rounds: usize,
    turns: usize,
    contenders: &[T; N],
    measure: impl AsyncFn(&T) -> anyhow::Result<f64>,
) -> anyhow::Result<[Samples; N]> {
    let mut samples: [Samples; N] = std::array::from_fn(|_| Samples::default());
    for round in 0..rounds {
        let mut means = [0.0; N];
        for index in (0..turns).flat_map(|turn| (0..N).map(move |step| (round + turn + step) % N)) {
            means[index] += measure(&contenders[index]).await? / turns as f64;
        }
        samples
            .iter_mut()
            .zip(means)
            .for_each(|(samples, mean)| samples.0.push(mean));
    }
    Ok(samples)
}
