//! Signed checkpoints, in the forms of c2sp.org/tlog-checkpoint and c2sp.org/signed-note.

use std::{fmt, str::FromStr};

use signed_note::{Note, Signer as _, StandardSigner, StandardVerifier, Verifier as _, VerifierList};
use tiergate_policies::Digest;
use tlog_tiles::Hash;

use crate::tree::Tree;

/// What a signature says of a tree. Each has its own origin line, so that neither passes for the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SignatureKind {
    /// The log has these rows.
    Checkpoint,
    /// These rows were pruned, and the log starts after them.
    Start,
}

/// The size and root hash of the log's tree at one time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Checkpoint {
    pub size: u64,
    pub root: Digest,
}

impl Checkpoint {
    pub fn of(tree: &Tree) -> Self {
        Self { size: tree.size(), root: tree.root() }
    }

    /// What a note says, whoever signed it.
    pub fn unverified(note: &str) -> Result<Self, String> {
        parse(note).map(|(_, _, checkpoint)| checkpoint)
    }
}

fn parse(note: &str) -> Result<(Note, String, Checkpoint), String> {
    let note = Note::from_bytes(note.as_bytes()).map_err(|error| format!("it is not a signed note ({error})"))?;
    let body = tlog_tiles::Checkpoint::from_bytes(note.text()).map_err(|_| "it is not a checkpoint")?;
    Ok((note, body.origin().to_owned(), Checkpoint { size: body.size(), root: body.hash().0 }))
}

/// A verifier key: `NAME+ID+BASE64`. The name is the log's origin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicKey(String);

impl PublicKey {
    fn origin(&self, claim: SignatureKind) -> String {
        format!(
            "{}{}",
            self.0.split('+').next().unwrap_or_default(),
            if claim == SignatureKind::Start { "/start" } else { "" }
        )
    }

    pub fn open(&self, note: &str, claim: SignatureKind) -> Result<Checkpoint, String> {
        let (note, origin, checkpoint) = parse(note)?;
        let verifier = StandardVerifier::new(&self.0).map_err(|error| error.to_string())?;
        note.verify(&VerifierList::new(vec![Box::new(verifier)]))
            .map_err(|_| "it has no valid signature by the key")?;
        (origin == self.origin(claim)).then_some(checkpoint).ok_or_else(|| format!("its origin is {origin:?}"))
    }

    pub(crate) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        StandardVerifier::new(&self.0).is_ok_and(|verifier| verifier.verify(message, signature))
    }
}

impl FromStr for PublicKey {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refusal = "it is not a public checkpoint key, such as checkpoint.pub holds: NAME+ID+BASE64";
        StandardVerifier::new(text.trim()).map(|_| Self(text.trim().to_owned())).map_err(|_| refusal.to_owned())
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The private key that signs checkpoints.
pub struct Signer {
    secret: StandardSigner,
    pub public: PublicKey,
}

impl Signer {
    /// The secret key on one line, and the public one on the next.
    pub fn generate(name: &str) -> String {
        let (secret, public) = signed_note::generate_key(&mut rand_core::OsRng, name);
        format!("{secret}\n{public}")
    }

    /// `message` must have a byte that the text of a note cannot, so that its signature passes for no checkpoint's.
    pub(crate) fn sign_bytes(&self, message: &[u8]) -> Result<Vec<u8>, String> {
        self.secret.sign(message).map_err(|error| error.to_string())
    }

    pub fn sign(&self, tree: &Tree, claim: SignatureKind) -> Result<String, String> {
        let body = tlog_tiles::Checkpoint::new(&self.public.origin(claim), tree.size(), Hash(tree.root()), "");
        let body = body.map_err(|error| error.to_string())?.to_bytes();
        let mut note = Note::new(&body, &[]).map_err(|error| error.to_string())?;
        note.add_sigs(&[&self.secret]).map_err(|error| error.to_string())?;
        String::from_utf8(note.to_bytes()).map_err(|error| error.to_string())
    }
}

impl FromStr for Signer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (secret, public) =
            text.trim().split_once('\n').ok_or("it must have two lines, the secret key and the public one")?;
        let secret =
            StandardSigner::new(secret.trim()).map_err(|error| format!("its first line is no secret key: {error}"))?;
        let signer = Self { secret, public: public.parse()? };
        signer
            .public
            .open(&signer.sign(&Tree::default(), SignatureKind::Checkpoint)?, SignatureKind::Checkpoint)
            .map_err(|_| "its two keys are no pair")?;
        Ok(signer)
    }
}
