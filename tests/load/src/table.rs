//! Runs contenders in turn, and prints their medians and ratios in Markdown.

use anyhow::{Context, Result};

pub type Figures = Vec<(&'static str, f64)>;

pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get((values.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
}

pub fn figure(figures: &Figures, name: &str) -> f64 {
    figures.iter().find(|(own, _)| *own == name).map_or(f64::NAN, |(_, value)| *value)
}

/// Each ratio is the first contender's figure over another's.
pub fn compare(title: &str, rounds: u8, contenders: &[(&str, &dyn Fn() -> Result<Figures>)]) -> Result<()> {
    let mut results = vec![Vec::new(); contenders.len()];
    for round in 1..=rounds {
        for ((name, run), results) in contenders.iter().zip(&mut results) {
            let figures = run().with_context(|| format!("{title}: {name}"))?;
            eprintln!("round {round}, {name}: {:.2?}", figures.iter().map(|(_, value)| value).collect::<Vec<_>>());
            results.push(figures);
        }
    }
    let names = || contenders.iter().map(|(name, _)| *name);
    let heads: Vec<_> = names().map(String::from).chain(names().skip(1).map(|name| format!("÷ {name}"))).collect();
    let basis = if rounds == 1 { "one round".to_owned() } else { format!("medians of {rounds} rounds") };
    println!("\n{title}; {basis}\n\n| | {} |\n|---|{}", heads.join(" | "), "---|".repeat(heads.len()));
    for (name, _) in results.iter().flatten().next().into_iter().flatten() {
        let median = |rounds: &Vec<Figures>| {
            quantile(&mut rounds.iter().map(|each| figure(each, name)).collect::<Vec<_>>(), 0.5)
        };
        let medians: Vec<_> = results.iter().map(median).collect();
        let ratios = medians
            .first()
            .into_iter()
            .flat_map(|own| medians.iter().skip(1).map(move |other| format!("{:.2}×", own / other)));
        let shown = medians.iter().map(|value| format!("{value:.*}", if *value < 100.0 { 1 } else { 0 }));
        println!("| {name} | {} |", shown.chain(ratios).collect::<Vec<_>>().join(" | "));
    }
    Ok(())
}
