//! Why a passkey's answer is refused.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    Malformed,
    Ceremony,
    Origin,
    Framed,
    Host,
    NotPresent,
    Algorithm,
    UserHandle,
    Signature,
    Counter,
    Challenge,
    Unknown,
}

impl Fault {
    /// For the log.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Malformed => "the answer is malformed",
            Self::Ceremony => "the answer is from another ceremony",
            Self::Origin => {
                "the browser was at another origin: check sign_in.site, X-Forwarded-Host and X-Forwarded-Proto"
            }
            Self::Framed => "the page was in another site's frame",
            Self::Host => "the passkey belongs to another host",
            Self::NotPresent => "the authenticator did not test the user's presence",
            Self::Algorithm => "the key is not for ES256, Ed25519 or RS256 with 2048 to 8192 bits",
            Self::UserHandle => "the user handle is missing or is another user's",
            Self::Signature => "the signature is wrong",
            Self::Counter => "the signature counter has not grown, so the passkey may have been cloned",
            Self::Challenge => {
                "the challenge has expired or been used, or is from another browser or a replica with another sign_in.key"
            }
            Self::Unknown => "the passkey is unknown, another user's or a disabled user's",
        }
    }
}
