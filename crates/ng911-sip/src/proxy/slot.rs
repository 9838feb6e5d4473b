//! A link that is dialled when it is needed. Messages wait for it in order, and whoever sent them
//! goes on being read.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::timeout;

use super::hop::{GONE, Hop};
use crate::message::{Message, Method, Request, StatusCode};

/// How long an INVITE waits for a dial before it gets 100 Trying (RFC 3261 section 17.2.1).
const TRYING_DELAY: Duration = Duration::from_millis(200);

/// The link, or why there is none.
pub(super) type Dialled<H> = Result<Arc<H>, String>;

pub(super) struct Slot<H> {
    state: Mutex<State<H>>,
    /// The most bytes that may wait.
    capacity: usize,
}

struct State<H> {
    open: Option<Arc<H>>,
    /// Present while a dial is under way.
    backlog: Option<Backlog<H>>,
    is_retired: bool,
}

struct Backlog<H> {
    waiters: Vec<Waiter<H>>,
    bytes: usize,
}

type Deliver<H> = Box<dyn FnOnce(Result<&Arc<H>, &str>) + Send>;

/// A message that waits for a link.
pub(super) struct Waiter<H> {
    size: usize,
    /// Until it has had its 100 Trying.
    invite: Option<Request>,
    deliver: Deliver<H>,
}

impl<H> Waiter<H> {
    /// `deliver` is given the link, or why there is none. It must not wait, or use this slot.
    pub(super) fn new(
        received: &Message,
        deliver: impl FnOnce(Result<&Arc<H>, &str>) + Send + 'static,
    ) -> Self {
        let invite = match received {
            Message::Request(request) if *request.method() == Method::INVITE => {
                Some(request.clone())
            }
            _ => None,
        };
        Self {
            size: received.as_bytes().len(),
            invite,
            deliver: Box::new(deliver),
        }
    }

    fn send_trying(&mut self) -> Option<()> {
        let invite = self.invite.take()?;
        invite
            .link()?
            .try_send(invite.reply(StatusCode::TRYING)?)
            .ok()
    }
}

impl<H: AsRef<Hop> + Send + Sync + 'static> Slot<H> {
    pub(super) fn new(capacity: usize) -> Arc<Self> {
        let state = State {
            open: None,
            backlog: None,
            is_retired: false,
        };
        Arc::new(Self {
            state: Mutex::new(state),
            capacity,
        })
    }

    /// The link, if it is up.
    pub(super) fn open(&self) -> Option<Arc<H>> {
        self.state
            .lock()
            .open
            .clone()
            .filter(|open| hop(open).link.is_up())
    }

    /// The link that was dialled last, in whatever state.
    pub(super) fn last(&self) -> Option<Arc<H>> {
        self.state.lock().open.clone()
    }

    /// Makes sure that the link is up or being dialled, and then serves `waiter`.
    pub(super) fn fill<F>(self: &Arc<Self>, waiter: Option<Waiter<H>>, dial: impl FnOnce() -> F)
    where
        F: Future<Output = Dialled<H>> + Send + 'static,
    {
        let mut state = self.state.lock();
        if let Some(open) = state.open.as_ref().filter(|open| hop(open).link.is_up()) {
            return serve(waiter, Ok(open));
        }
        if state.is_retired {
            return serve(waiter, Err(GONE));
        }

        let backlog = state.backlog.get_or_insert_with(|| {
            tokio::spawn(self.clone().complete(dial()));
            Backlog {
                waiters: Vec::new(),
                bytes: 0,
            }
        });
        if backlog.bytes >= self.capacity {
            return serve(
                waiter,
                Err("too much waits for the next hop (limit: queue_bytes)"),
            );
        }
        if let Some(waiter) = waiter {
            backlog.bytes += waiter.size;
            backlog.waiters.push(waiter);
        }
    }

    /// Closes the link, once what waits for it has been sent, and dials no more.
    pub(super) fn retire(&self) {
        let mut state = self.state.lock();
        state.is_retired = true;
        if let Some(open) = state.open.take() {
            hop(&open).link.close();
        }
    }

    async fn complete(self: Arc<Self>, dial: impl Future<Output = Dialled<H>>) {
        let mut dial = pin!(dial);
        let dialled = loop {
            if let Ok(dialled) = timeout(TRYING_DELAY, &mut dial).await {
                break dialled;
            }
            if let Some(backlog) = &mut self.state.lock().backlog {
                for waiter in &mut backlog.waiters {
                    waiter.send_trying();
                }
            }
        };

        // Under the lock, so that no later message overtakes these.
        let mut state = self.state.lock();
        for waiter in state
            .backlog
            .take()
            .into_iter()
            .flat_map(|backlog| backlog.waiters)
        {
            (waiter.deliver)(dialled.as_ref().map_err(String::as_str));
        }
        match dialled {
            Ok(open) if state.is_retired => hop(&open).link.close(),
            dialled => state.open = dialled.ok(),
        }
    }
}

/// Retires a slot when its owner ends, however that happens.
pub(super) struct Retire<H: AsRef<Hop> + Send + Sync + 'static>(pub(super) Arc<Slot<H>>);

impl<H: AsRef<Hop> + Send + Sync + 'static> Drop for Retire<H> {
    fn drop(&mut self) {
        self.0.retire();
    }
}

fn serve<H>(waiter: Option<Waiter<H>>, link: Result<&Arc<H>, &str>) {
    if let Some(waiter) = waiter {
        (waiter.deliver)(link);
    }
}

fn hop<H: AsRef<Hop>>(open: &Arc<H>) -> &Hop {
    H::as_ref(open)
}
