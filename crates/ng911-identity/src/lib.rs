//! Who an NG9-1-1 certificate says its holder is, and what a service asks of it.
//!
//! This crate does no I/O and verifies nothing: a [`QuadId`] is only a claim until `ng911-tls`
//! has admitted the certificate that carries it.
//!
//! ```
//! use ng911_identity::{Caller, QuadId, Requirement, Role, Status};
//!
//! let quad_id: QuadId = "elementId/esrp1.state.example/ESRP/state.example".parse()?;
//! let caller = Caller::Member { quad_id: Some(&quad_id), status: Status::Confirmed };
//!
//! let routers = Requirement::any_role([Role::ESRP, Role::BCF]);
//! assert!(routers.check(caller).is_ok());
//!
//! let local = routers.and(Requirement::id_within(["county.example"]));
//! assert_eq!(local.check(caller).unwrap_err().to_string(), "needs an iD within county.example");
//! # Ok::<(), ng911_identity::QuadIdError>(())
//! ```
//!
//! The `serde` feature implements `Serialize` and `Deserialize` for the data types.

mod domain;
mod quad_id;
mod registry;
mod requirement;
mod role;
mod status;

pub use domain::Domain;
pub use quad_id::{IdType, QuadId, QuadIdError};
pub use registry::Registry;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub use requirement::reading;
pub use requirement::{Caller, Denial, Requirement};
pub use role::Role;
pub use status::{Status, UnknownStatus};
