//! Writes the seeds of a target into a folder: `seeds TARGET FOLDER`.

use std::path::Path;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [target, folder] = &arguments[..] else {
        anyhow::bail!("usage: seeds TARGET FOLDER")
    };
    for (index, seed) in ng911_fuzz_checks::seeds::generate(target)?
        .iter()
        .enumerate()
    {
        std::fs::write(Path::new(folder).join(format!("seed-{index}")), seed)?;
    }
    Ok(())
}
