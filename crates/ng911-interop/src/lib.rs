//! The matrix behind `ng911 interop`: which certificates an element admits, and which it refuses.
//! Two further groups of rows post signed log events and policies.
//!
//! The element must trust the test PKI's first root. Each run issues its own ICAs and leaves under
//! that root, so that nothing the element has cached decides a row.
//!
//! ```no_run
//! use ng911_interop::Matrix;
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let mut pki = ng911_testkit::TestPki::open("test-pki")?;
//! pki.serve()?;
//! let target = "https://localhost:8443/Logging/v1/LogEvents".parse()?;
//! let report = Matrix::dial(target).role("ESRP").run(&pki, |row| println!("{row}")).await?;
//! assert!(report.is_success());
//! # Ok(()) }
//! ```

mod dial;
mod error;
mod hello;
mod issuing;
mod listen;
mod matrix;
mod observation;
mod offer;
mod records;
mod report;
mod rows;
mod session;
mod target;
mod trial;

pub use error::Error;
pub use matrix::Matrix;
pub use observation::{Observation, Outcome};
pub use report::{Report, Row, Verdict};
pub use session::Session;
pub use target::Target;
