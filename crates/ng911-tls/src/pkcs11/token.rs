//! Loading a module, finding a token in it, and logging in.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::MechanismType;
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, SessionState, UserType};
use cryptoki::slot::{Slot, TokenInfo};
use cryptoki::types::AuthPin;
use ng911_pki::{Fingerprint, Password};
use parking_lot::Mutex;

use super::error::Cause;
use super::uri::{Pkcs11Uri, TokenField};

/// A module's state belongs to the whole process, so each is loaded once and never finalised.
static MODULES: Mutex<BTreeMap<PathBuf, Pkcs11>> = Mutex::new(BTreeMap::new());

/// Digests of a token's name and a PIN that it refused. Reloads and handshakes retry what failed,
/// and a token locks after a few wrong PINs.
static WRONG_PINS: Mutex<BTreeSet<Fingerprint>> = Mutex::new(BTreeSet::new());

pub(super) struct Token {
    module: Pkcs11,
    slot: Slot,
    info: TokenInfo,
}

impl Token {
    /// Looks afresh each time, since a token that comes back may be in another slot.
    pub(super) fn find(uri: &Pkcs11Uri) -> Result<Self, Cause> {
        let module = initialised(&uri.module)?;

        let (mut matching, mut labels) = (Vec::new(), Vec::new());
        for slot in module.get_slots_with_token()? {
            // Another slot's trouble is not ours.
            let Ok(info) = module.get_token_info(slot) else {
                continue;
            };
            if !info.token_initialized() {
                continue;
            }

            labels.push(info.label().to_owned());
            let module = module.clone();
            let token = Self { module, slot, info };
            if uri
                .token
                .iter()
                .all(|(field, value)| token.has(*field, value))
            {
                matching.push(token);
            }
        }

        match matching.len() {
            0 => Err(Cause::NoToken(labels)),
            1 => Ok(matching.remove(0)),
            count => Err(Cause::ManyTokens(count)),
        }
    }

    fn has(&self, field: TokenField, value: &str) -> bool {
        let slot = || self.module.get_slot_info(self.slot);
        match field {
            TokenField::Label => self.info.label() == value,
            TokenField::Manufacturer => self.info.manufacturer_id() == value,
            TokenField::Model => self.info.model() == value,
            TokenField::Serial => self.info.serial_number() == value,
            TokenField::SlotId => value.parse() == Ok(self.slot.id()),
            TokenField::SlotDescription => slot().is_ok_and(|s| s.slot_description() == value),
            TokenField::SlotManufacturer => slot().is_ok_and(|s| s.manufacturer_id() == value),
        }
    }

    /// Asks for one, since cryptoki logs an error for each in the whole list that it does not know.
    pub(super) fn supports(&self, mechanism: MechanismType) -> Result<bool, Cause> {
        match self.module.get_mechanism_info(self.slot, mechanism) {
            Ok(_) => Ok(true),
            Err(Error::Pkcs11(RvError::MechanismInvalid, _)) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) fn read_only_session(&self, pin: Option<&Password>) -> Result<Session, Cause> {
        self.log_in(self.module.open_ro_session(self.slot)?, pin)
    }

    pub(super) fn writable_session(&self, pin: Option<&Password>) -> Result<Session, Cause> {
        self.log_in(self.module.open_rw_session(self.slot)?, pin)
    }

    fn log_in(&self, session: Session, pin: Option<&Password>) -> Result<Session, Cause> {
        // One login serves all of a process's sessions.
        let state = session.get_session_info()?.session_state();
        if !self.info.login_required()
            || matches!(state, SessionState::RoUser | SessionState::RwUser)
        {
            return Ok(session);
        }
        if pin.is_none() && !self.info.protected_authentication_path() {
            return Err(Cause::PinNeeded);
        }

        let pin = pin.map(Password::expose);
        let attempt = [
            self.info.serial_number(),
            self.info.label(),
            pin.unwrap_or_default(),
        ];
        let attempt = Fingerprint::of_parts(attempt.map(str::as_bytes));

        // Held throughout, so that concurrent handshakes cannot each spend a try.
        let mut wrong_pins = WRONG_PINS.lock();
        if wrong_pins.contains(&attempt) {
            return Err(Cause::WrongPin);
        }
        // A service manager restarts a process that has the wrong PIN, and so forgets the above.
        if self.info.user_pin_final_try() {
            return Err(Cause::LastTry);
        }

        match session.login(UserType::User, pin.map(AuthPin::from).as_ref()) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(session),
            Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinLenRange, _)) => {
                wrong_pins.insert(attempt);
                Err(Cause::WrongPin)
            }
            Err(error) => Err(error.into()),
        }
    }
}

fn initialised(path: &Path) -> Result<Pkcs11, Cause> {
    let mut modules = MODULES.lock();
    let module = match modules.get(path) {
        Some(module) => module.clone(),
        None => Pkcs11::new(path).map_err(Cause::Module)?,
    };
    modules.insert(path.into(), module.clone());

    // Each time, since other code in the process may have finalised it.
    match module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
        Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => Ok(module),
        Err(error) => Err(Cause::Module(error)),
    }
}

/// The one private key that `uri` names.
pub(super) fn private_key(session: &Session, uri: &Pkcs11Uri) -> Result<ObjectHandle, Cause> {
    let mut template = names(uri);
    template.push(Attribute::Class(ObjectClass::PRIVATE_KEY));

    match session.find_objects(&template)?[..] {
        [] => Err(Cause::NoKey),
        [key] => Ok(key),
        _ => Err(Cause::ManyKeys),
    }
}

pub(super) fn names(uri: &Pkcs11Uri) -> Vec<Attribute> {
    let label = uri.label.clone().map(Attribute::Label);
    label
        .into_iter()
        .chain(uri.id.clone().map(Attribute::Id))
        .collect()
}
