//! What a test PKI and its status service share.

use std::net::SocketAddr;

use parking_lot::RwLock;

use crate::{Error, TestClock};

pub(crate) mod behaviour;
pub(crate) mod index;
pub(crate) mod registry;

use behaviour::Behaviour;
use index::Folder;
use registry::Registry;

pub(crate) struct State {
    pub(crate) address: SocketAddr,
    pub(crate) clock: TestClock,
    pub(crate) registry: RwLock<Registry>,
    pub(crate) behaviour: Behaviour,
    folder: Option<Folder>,
}

impl State {
    pub(crate) fn new(address: SocketAddr, folder: Option<Folder>) -> Self {
        Self {
            address,
            clock: TestClock::default(),
            registry: RwLock::default(),
            behaviour: Behaviour::default(),
            folder,
        }
    }

    /// Takes in what has been issued and revoked in its folder, if it has one, since the last look.
    pub(crate) fn follow_folder(&self) -> Result<(), Error> {
        match &self.folder {
            Some(folder) => folder.follow(&self.registry),
            None => Ok(()),
        }
    }
}
