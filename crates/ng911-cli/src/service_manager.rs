//! Tells systemd how the gateway is doing, as `Type=notify` needs. Without systemd it does nothing.

#[derive(Clone, Copy)]
pub(crate) enum State {
    /// Every port is bound.
    Ready,
    Stopping,
}

#[cfg(unix)]
pub(crate) fn notify(state: State) {
    use sd_notify::NotifyState;

    let state = match state {
        State::Ready => NotifyState::Ready,
        State::Stopping => NotifyState::Stopping,
    };
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!(%error, "cannot reach the service manager at NOTIFY_SOCKET");
    }
}

#[cfg(not(unix))]
pub(crate) fn notify(_: State) {}
