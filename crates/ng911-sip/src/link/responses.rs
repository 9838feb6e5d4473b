//! Matching responses to the requests that we sent (RFC 3261 section 17.1.3).

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::{Link, LinkError};
use crate::{Headers, Malformed, Method, Request, Response};

/// Timer C: how long an INVITE may ring with no news.
const RINGING_TIMEOUT: Duration = Duration::from_secs(180);
const BACKLOG: usize = 32;

type Key = (String, Method);

#[derive(Default)]
pub(super) struct Waiting(Mutex<HashMap<Key, mpsc::Sender<Response>>>);

impl Waiting {
    /// Gives the response back if nobody waits for it.
    pub(super) fn deliver(&self, response: Response) -> Option<Response> {
        let waiting = self.0.lock();
        let key = if waiting.is_empty() {
            None
        } else {
            key(response.headers())
        };
        let Some(sender) = key.and_then(|key| waiting.get(&key)) else {
            return Some(response);
        };
        // A flood of provisional responses must leave room for the final one.
        if response.status().is_final() || sender.capacity() > BACKLOG / 2 {
            _ = sender.try_send(response);
        }
        None
    }

    pub(super) fn clear(&self) {
        self.0.lock().clear();
    }
}

fn key(headers: &Headers) -> Option<Key> {
    Some((headers.branch()?.to_owned(), headers.cseq()?.1))
}

impl Link {
    /// Sends `request`, and gives its responses, which are told by its `Via` branch and `CSeq`.
    ///
    /// Nothing is sent again, and no ACK is made.
    pub async fn request(&self, request: Request) -> Result<Responses, LinkError> {
        request.check()?;
        let key = key(request.headers()).ok_or(Malformed::Missing("the branch of Via"))?;
        let (sender, receiver) = mpsc::channel(BACKLOG);
        self.0.waiting.0.lock().insert(key.clone(), sender);
        let limit = self.0.endpoint.limits.message_timeout;
        let responses = Responses {
            link: self.clone(),
            key,
            receiver,
            limit,
        };
        self.send(request).await?;
        Ok(responses)
    }
}

/// The responses to one [`Link::request`].
#[derive(Debug)]
pub struct Responses {
    link: Link,
    key: Key,
    receiver: mpsc::Receiver<Response>,
    limit: Duration,
}

impl Responses {
    /// The next one, within `message_timeout`, or three minutes once an INVITE has had one.
    pub async fn next(&mut self) -> Result<Response, LinkError> {
        let received = timeout(self.limit, self.receiver.recv()).await;
        if self.key.1 == Method::INVITE {
            self.limit = self.limit.max(RINGING_TIMEOUT);
        }
        match (received, self.link.0.end.get()) {
            (Ok(Some(response)), _) => Ok(response),
            (_, Some(end)) => Err(end.clone().into()),
            (_, None) => Err(LinkError::NoResponse),
        }
    }

    /// The final one.
    pub async fn last(mut self) -> Result<Response, LinkError> {
        loop {
            let response = self.next().await?;
            if response.status().is_final() {
                return Ok(response);
            }
        }
    }
}

impl Drop for Responses {
    fn drop(&mut self) {
        self.link.0.waiting.0.lock().remove(&self.key);
    }
}
