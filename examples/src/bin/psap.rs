//! The sample PSAP.

fn main() -> anyhow::Result<()> {
    ng911_examples::psap::main()
}
