//! The link that a message arrived on.

use std::any::Any;
use std::sync::Arc;

use ng911_tls::{ConnectionInfo, Peer};

use super::Link;
use crate::message::{Origin, Request, Response};

impl Request {
    /// The link that it arrived on. One that was built or parsed here has none.
    pub fn link(&self) -> Option<&Link> {
        as_link(&self.origin)
    }
}

impl Response {
    /// The link that it arrived on. One that was built or parsed here has none.
    pub fn link(&self) -> Option<&Link> {
        as_link(&self.origin)
    }
}

impl Origin for Link {
    fn peer(&self) -> Option<&Peer> {
        self.peer()
    }

    fn info(&self) -> Option<ConnectionInfo> {
        self.info()
    }

    fn absorb_ack_of(&self, refusal: &Response) {
        self.0.acks.expect(refusal);
    }
}

fn as_link(origin: &Option<Arc<dyn Origin>>) -> Option<&Link> {
    let origin: &dyn Any = origin.as_deref()?;
    origin.downcast_ref()
}
