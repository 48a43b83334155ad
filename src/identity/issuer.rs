//! Sources that trust a JWT: the token's claims are the user, and nothing is looked up.

use std::sync::Arc;

use crate::{
    error::Result,
    jwt::{Expected, Invalid, Jwt, KeySet, KeySetSettings, Verification, Verifier, claimed_issuer},
    store::{DEADLINE, Entry, mapping::Mapping},
    time::Now,
};

#[derive(Clone)]
pub(crate) struct IssuerSettings {
    pub name: Arc<str>,
    pub expected: Expected,
    pub keys: KeySetSettings,
    pub mapping: Mapping,
}

pub(crate) struct Issuer {
    settings: IssuerSettings,
    verifier: Verifier<Arc<Entry>>,
}

impl Issuer {
    /// It takes over one of `key_sets` if that comes from the same place.
    pub fn new(settings: &IssuerSettings, key_sets: &[Arc<KeySet>]) -> Self {
        let keys = KeySet::keep_or_start(&settings.keys, key_sets);
        Self { verifier: Verifier::new(keys, settings.expected.clone()), settings: settings.clone() }
    }

    pub fn keys(&self) -> &Arc<KeySet> {
        &self.verifier.keys
    }

    /// `None` for a value that is not a JWT of this issuer. An error means that the keys could not be had.
    pub async fn verify(&self, token: &[u8], now: Now) -> Result<Option<Verification<Arc<Entry>>>> {
        if let Some(verification) = self.verifier.verify_if_seen(token, now.wall) {
            return Ok(Some(verification));
        }
        let expected = &self.settings.expected;
        if claimed_issuer(token).as_ref() != Some(&expected.issuer) {
            return Ok(None);
        }
        // Another source may trust the same issuer for another audience. Its tokens cost no signature check here.
        if let Err(invalid) = Jwt::parse(token).and_then(|token| token.check_parties(expected)) {
            return Ok(Some(Verification::Invalid(invalid)));
        }
        match self.verifier.verify(token, now.wall, now.instant + DEADLINE, |token| self.read(token)).await {
            Ok(verification) => Ok(Some(verification)),
            Err(error) => Err(error.context(format_args!("source {:?}", self.settings.name))),
        }
    }

    fn read(&self, token: &Jwt<'_>) -> Result<Arc<Entry>, Invalid> {
        let person = self.settings.mapping.read(&token.claims).map_err(|_| Invalid::UnreadableClaim)?;
        let mut record = person.ok_or(Invalid::NoSubject)?.into_record(&self.settings.name);
        record.expires_at = record.expires_at.into_iter().chain(token.time("exp")?).min();
        Ok(Entry::new(record))
    }
}
