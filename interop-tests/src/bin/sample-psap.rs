//! The sample PSAP again: Cargo builds for a test only the programs of that test's own package.

fn main() -> anyhow::Result<()> {
    ng911_examples::psap::main()
}
