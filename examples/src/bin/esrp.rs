//! The sample ESRP.

fn main() -> anyhow::Result<()> {
    ng911_examples::esrp::main()
}
