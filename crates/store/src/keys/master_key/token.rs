//! A master key that never leaves its PKCS#11 token, which encrypts the data key with AES-GCM.

use std::{
    fmt,
    fs::File,
    io::Read,
    sync::{Mutex, PoisonError},
};

use aucd_aka::Secret;
use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error as TokenError, RvError},
    mechanism::{Mechanism, aead::GcmParams},
    object::{Attribute, KeyType, ObjectClass, ObjectHandle},
    session::{Session, UserType},
    slot::{Slot, TokenInfo},
    types::AuthPin,
};
use zeroize::Zeroizing;

use super::{PURPOSE, uri::Uri};
use crate::{Error, Result};

/// A wrapped key is this prefix, then the IV, then the token's ciphertext.
const MECHANISM: &[u8] = b"CKM_AES_GCM\0";
const IV: usize = 12;
const TAG_BITS: u64 = 128;
const MAX_PIN_LENGTH: usize = 256;

pub(super) struct Token {
    uri: Uri,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    module: Option<Pkcs11>,
    /// Tokens lock after a few wrong PINs, so this process tries no second time.
    refusal: Option<Error>,
}

impl Token {
    pub(super) fn new(uri: Uri) -> Self {
        Self { uri, state: Mutex::default() }
    }

    pub(super) fn wrap(&self, data_key: &Secret<32>) -> Result<Vec<u8>> {
        let wrapped = self.with_key(|session, key| {
            // Some tokens write an IV of their own here.
            let mut iv: [u8; IV] = rand::random();
            let mechanism = Mechanism::AesGcm(GcmParams::new(&mut iv, PURPOSE, TAG_BITS.into())?);
            let ciphertext = session.encrypt(&mechanism, key, data_key.expose())?;
            Ok([MECHANISM, &iv, &ciphertext].concat())
        })?;
        match self.unwrap(&wrapped)? {
            Some(unwrapped) if unwrapped == *data_key => Ok(wrapped),
            _ => Err(self.refuse("it does not decrypt what it has encrypted with AES-GCM")),
        }
    }

    pub(super) fn unwrap(&self, wrapped: &[u8]) -> Result<Option<Secret<32>>> {
        self.with_key(|session, key| {
            let parts = wrapped.strip_prefix(MECHANISM).and_then(<[u8]>::split_first_chunk::<IV>);
            let Some((&(mut iv), ciphertext)) = parts else { return Ok(None) };
            let mechanism = Mechanism::AesGcm(GcmParams::new(&mut iv, PURPOSE, TAG_BITS.into())?);
            match session.decrypt(&mechanism, key, ciphertext).map(Zeroizing::new) {
                Ok(plaintext) => Ok(plaintext[..].try_into().ok()),
                // These codes mean a wrong key: SoftHSM's, PKCS#11 2.40's, and
                // CKR_AEAD_DECRYPT_FAILED of 3.0.
                Err(TokenError::Pkcs11(
                    RvError::GeneralError
                    | RvError::EncryptedDataInvalid
                    | RvError::UnknownErrorCode(0x42),
                    _,
                )) => Ok(None),
                Err(error) => Err(error),
            }
        })
    }

    /// Each use has a session of its own. Uses are rare, and a token may drop one that is idle.
    fn with_key<T>(
        &self,
        work: impl FnOnce(&Session, ObjectHandle) -> Result<T, TokenError>,
    ) -> Result<T> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(refusal) = &state.refusal {
            return Err(refusal.clone());
        }
        let module = state.module.clone().map_or_else(|| self.load_module(), Ok)?;
        state.module = Some(module.clone());
        let session =
            module.open_ro_session(self.find_token(&module)?).map_err(|why| self.refuse(why))?;
        match session.login(UserType::User, Some(&self.read_pin()?)) {
            Ok(()) | Err(TokenError::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
            Err(TokenError::Pkcs11(
                RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange,
                _,
            )) => {
                let refusal = Error::WrongPin(format!(
                    "{self}: the PIN is wrong; it was tried once, and more tries may lock the token"
                ));
                return Err(state.refusal.insert(refusal).clone());
            }
            Err(why) => return Err(self.refuse(format!("cannot log in: {why}"))),
        }
        work(&session, self.find_key(&session)?)
            .map_err(|why| self.refuse(format!("AES-GCM failed: {why}")))
    }

    fn load_module(&self) -> Result<Pkcs11> {
        let cannot = |why: &dyn fmt::Display| {
            self.refuse(format!("cannot load the module {}: {why}", self.uri.module.display()))
        };
        let module = Pkcs11::new(&self.uri.module).map_err(|why| cannot(&why))?;
        match module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(TokenError::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => Ok(module),
            Err(why) => Err(cannot(&why)),
        }
    }

    fn find_token(&self, module: &Pkcs11) -> Result<Slot> {
        let is_named = |token: &TokenInfo| {
            let attributes = [
                ("token", token.label()),
                ("manufacturer", token.manufacturer_id()),
                ("model", token.model()),
                ("serial", token.serial_number()),
            ];
            attributes.iter().all(|(name, value)| {
                self.uri.get(name).is_none_or(|wanted| wanted == value.as_bytes())
            })
        };
        let slots = module.get_slots_with_initialized_token().map_err(|why| self.refuse(why))?;
        let tokens =
            slots.into_iter().filter_map(|slot| Some((slot, module.get_token_info(slot).ok()?)));
        match &tokens.filter(|(_, token)| is_named(token)).collect::<Vec<_>>()[..] {
            // A service manager starts a failed daemon again and again.
            [(_, token)] if token.user_pin_final_try() || token.user_pin_locked() => Err(self.refuse(
                "the token's PIN is locked, or has one try left: log in with the token's own tool first",
            )),
            [(slot, _)] => Ok(*slot),
            [] => Err(self.refuse("the module has no such token")),
            _ => Err(self.refuse("several tokens match: choose one with token= or serial=")),
        }
    }

    fn find_key(&self, session: &Session) -> Result<ObjectHandle> {
        let mut template =
            vec![Attribute::Class(ObjectClass::SECRET_KEY), Attribute::KeyType(KeyType::AES)];
        template.extend(self.uri.get("object").map(|label| Attribute::Label(label.into())));
        template.extend(self.uri.get("id").map(|id| Attribute::Id(id.into())));
        match session.find_objects(&template).map_err(|why| self.refuse(why))?[..] {
            [key] => Ok(key),
            [] => Err(self.refuse("the token has no such AES key")),
            _ => Err(self.refuse("several keys match: choose one with id=")),
        }
    }

    /// No message has the file's name, in case the PIN was given in its place.
    fn read_pin(&self) -> Result<AuthPin> {
        let mut text = Zeroizing::new(String::with_capacity(MAX_PIN_LENGTH * 2));
        let read = File::open(&self.uri.pin_file)
            .and_then(|file| file.take(MAX_PIN_LENGTH as u64 + 1).read_to_string(&mut text));
        read.map_err(|why| self.refuse(format!("cannot read the file of pin-source: {why}")))?;
        let pin = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
        if pin.is_empty() || pin.contains('\n') || text.len() > MAX_PIN_LENGTH {
            return Err(self.refuse(format!(
                "the file of pin-source must have one line, of at most {MAX_PIN_LENGTH} bytes"
            )));
        }
        Ok(pin.into())
    }

    fn refuse(&self, reason: impl fmt::Display) -> Error {
        Error::Refused(format!("{self}: {reason}"))
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the master key pkcs11:{}", self.uri.path)
    }
}
