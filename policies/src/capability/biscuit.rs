//! Biscuit as the token format: signing, verifying and running checks.

use std::{sync::Arc, time::Duration};

use base64::{
    Engine as _,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use biscuit_auth::{
    AuthorizerBuilder, AuthorizerLimits, Biscuit, BlockBuilder, KeyPair, UnverifiedBiscuit,
    builder::{Check, Convert, Fact, Rule, Scope},
    datalog::SymbolTable,
    error::{self, FailedCheck, Logic},
    format::{convert::proto_block_to_token_block, schema},
    macros::policy,
};
use prost::Message;

use super::{
    CallFacts, Capability, CaveatSet, Caveats, Claims, FailedCaveat, Keyring, RootClaims, Token, TokenError,
    TokenFormat, UnsignedBlock, cost, datalog,
};
use crate::model::{Timestamp, TokenId};

/// The [`TokenFormat`] that the gateway uses.
pub struct Biscuits(pub Arc<Keyring>);

impl Biscuits {
    /// Under one new key.
    pub fn generate(key_id: u32) -> Self {
        let keys = Keyring::default();
        keys.add(key_id, &Keyring::generate_secret()).ok();
        keys.sign_with(key_id);
        Self(Arc::new(keys))
    }
}

impl TokenFormat for Biscuits {
    fn issue(&self, root: &RootClaims, caveats: &CaveatSet) -> Result<Token, TokenError> {
        let builder = Biscuit::builder().merge(datalog::authority(root, caveats)?);
        let key = self.0.signing()?;
        let biscuit = builder.root_key_id(key.id).build(&key.biscuit).map_err(build_error)?;
        finish(&biscuit.to_vec().map_err(build_error)?)
    }

    fn attenuate(&self, token: &str, caveats: &CaveatSet) -> Result<Token, TokenError> {
        attenuate(token, caveats)
    }

    fn verify(&self, token: &str) -> Result<Capability, TokenError> {
        let parsed = Parsed::new(token)?;
        let key = parsed.biscuit.root_key_id().and_then(|id| self.0.get(id)).ok_or(TokenError::BadSignature)?;
        let biscuit = parsed.biscuit.verify(key.biscuit.public()).map_err(|_| TokenError::BadSignature)?;
        Ok(Capability {
            block_ids: parsed.block_ids,
            key_id: Some(key.id),
            ..capability(|| Ok(biscuit), &parsed.blocks, parsed.unsigned)?
        })
    }
}

/// Narrows a token. This needs no key.
pub fn attenuate(token: &str, caveats: &CaveatSet) -> Result<Token, TokenError> {
    let parsed = Parsed::new(token)?;
    if let (Some(held_by), Some(_)) = (datalog::claims(&parsed.blocks)?.delegate, &caveats.agent) {
        return Err(TokenError::Build(format!("it already belongs to {held_by}, for good")));
    }
    let narrowed = parsed.biscuit.append(datalog::restrictions(caveats)).map_err(build_error)?;
    finish(&narrowed.to_vec().map_err(build_error)?)
}

/// What a token says about itself. No signature has been checked.
pub struct Inspection {
    pub claims: Claims,
    pub blocks: Vec<(TokenId, UnsignedBlock)>,
}

pub fn inspect(token: &str) -> Result<Inspection, TokenError> {
    let parsed = Parsed::new(token)?;
    let claims = datalog::claims(&parsed.blocks)?;
    Ok(Inspection { claims, blocks: parsed.block_ids.into_iter().zip(parsed.unsigned).collect() })
}

/// Rebuilds a capability from an audit record. The result has no block IDs.
pub fn restore(unsigned: &[UnsignedBlock]) -> Result<Capability, TokenError> {
    let blocks = decode_unsigned(unsigned)?;
    capability(|| sign_again(&blocks), &blocks, unsigned.to_vec())
}

fn decode_unsigned(unsigned: &[UnsignedBlock]) -> Result<Vec<BlockBuilder>, TokenError> {
    let encoded = unsigned.iter().map(|block| STANDARD.decode(&block.encoded));
    let encoded: Vec<_> = encoded.collect::<Result<_, _>>().map_err(|_| TokenError::Unreadable)?;
    decode_blocks(&encoded)
}

/// Biscuit runs only signed blocks, so these are signed under a key that is thrown away.
fn sign_again(blocks: &[BlockBuilder]) -> Result<Biscuit, TokenError> {
    let (authority, appended) = blocks.split_first().ok_or(TokenError::Unreadable)?;
    let builder = Biscuit::builder().merge(authority.clone());
    let mut biscuit = builder.build(&KeyPair::new()).map_err(build_error)?;
    for block in appended {
        biscuit = biscuit.append(block.clone()).map_err(build_error)?;
    }
    Ok(biscuit)
}

fn capability(
    biscuit: impl FnOnce() -> Result<Biscuit, TokenError>,
    blocks: &[BlockBuilder],
    mut unsigned: Vec<UnsignedBlock>,
) -> Result<Capability, TokenError> {
    let checks = match datalog::sole_expiry(blocks) {
        Some(end) => Checks::OnlyExpiry(end),
        None => Checks::Datalog(Box::new(biscuit()?)),
    };
    // An idle socket keeps these for as long as it is open.
    unsigned.iter_mut().for_each(|block| block.datalog.shrink_to_fit());
    unsigned.shrink_to_fit();
    let turning_points = datalog::turning_points(blocks);
    let agent_block = datalog::agent_block(blocks);
    let caveats = Box::new(BiscuitCaveats { checks, turning_points, unsigned, agent_block });
    Ok(Capability {
        claims: datalog::claims(blocks)?,
        block_ids: Vec::new(),
        key_id: None,
        claims_version: None,
        caveats,
    })
}

/// Reads a new token back, so that none is handed out which the gateway would refuse.
/// Padding is left off because a WebSocket subprotocol cannot hold `=`.
fn finish(bytes: &[u8]) -> Result<Token, TokenError> {
    let text = URL_SAFE_NO_PAD.encode(bytes);
    let mut parsed = Parsed::new(&text)?;
    let expires_at = datalog::claims(&parsed.blocks)?.expires_at;
    Ok(Token { text, id: parsed.block_ids.pop().ok_or(TokenError::Unreadable)?, expires_at })
}

fn build_error(error: error::Token) -> TokenError {
    TokenError::Build(error.to_string())
}

/// A token of acceptable shape and cost, whose signatures are unchecked.
struct Parsed {
    biscuit: UnverifiedBiscuit,
    blocks: Vec<BlockBuilder>,
    unsigned: Vec<UnsignedBlock>,
    block_ids: Vec<TokenId>,
}

impl Parsed {
    fn new(token: &str) -> Result<Self, TokenError> {
        cost::at_most(token.len(), cost::MAX_TOKEN_BYTES, "bytes")?;
        let bytes = URL_SAFE_NO_PAD.decode(token.trim().trim_end_matches('='));
        let bytes = bytes.map_err(|_| TokenError::Unreadable)?;
        let envelope = schema::Biscuit::decode(&*bytes).map_err(|_| TokenError::Unreadable)?;
        let signed: Vec<_> = std::iter::once(envelope.authority).chain(envelope.blocks).collect();
        cost::at_most(signed.len(), cost::MAX_BLOCKS, "blocks")?;
        for block in &signed {
            if block.external_signature.is_some() {
                return Err(TokenError::Unsupported("a third-party block"));
            }
            // An ECDSA signature can be altered and stay valid, and with it the revocation ID.
            if block.next_key.algorithm != schema::public_key::Algorithm::Ed25519 as i32 {
                return Err(TokenError::Unsupported("a key other than Ed25519"));
            }
        }
        let block_ids = signed.iter().map(|b| TokenId::from_signature(&b.signature)).collect();
        let encoded: Vec<_> = signed.into_iter().map(|signed| signed.block).collect();
        let blocks = decode_blocks(&encoded)?;
        let biscuit = UnverifiedBiscuit::from(&bytes).map_err(|_| TokenError::Unreadable)?;
        let unsigned = encoded.iter().enumerate().map(|(index, bytes)| {
            let datalog = biscuit.print_block_source(index).map_err(|_| TokenError::Unreadable)?;
            Ok(UnsignedBlock { datalog, encoded: STANDARD.encode(bytes) })
        });
        let unsigned = unsigned.collect::<Result<_, TokenError>>()?;
        Ok(Self { biscuit, blocks, unsigned, block_ids })
    }
}

/// Each block adds to one symbol table, so they can only be read in order.
fn decode_blocks(encoded: &[Vec<u8>]) -> Result<Vec<BlockBuilder>, TokenError> {
    let mut symbols = SymbolTable::new();
    let mut blocks = Vec::new();
    for bytes in encoded {
        let message = schema::Block::decode(&**bytes).map_err(|_| TokenError::Unreadable)?;
        if !message.public_keys.is_empty() {
            return Err(TokenError::Unsupported("a third party's key"));
        }
        for symbol in &message.symbols {
            cost::at_most(symbol.len(), cost::MAX_STRING_BYTES, "bytes in one string")?;
        }
        blocks.push(convert_block(&message, &mut symbols).map_err(|_| TokenError::Unreadable)?);
    }
    cost::check(&blocks)?;
    Ok(blocks)
}

fn convert_block(message: &schema::Block, symbols: &mut SymbolTable) -> Result<BlockBuilder, error::Format> {
    fn all<T, U: Convert<T>>(items: &[T], symbols: &SymbolTable) -> Result<Vec<U>, error::Format> {
        items.iter().map(|item| U::convert_from(item, symbols)).collect()
    }
    let block = proto_block_to_token_block(message, None)?;
    symbols.extend(&block.symbols)?;
    Ok(BlockBuilder {
        facts: all::<_, Fact>(&block.facts, symbols)?,
        rules: all::<_, Rule>(&block.rules, symbols)?,
        checks: all::<_, Check>(&block.checks, symbols)?,
        scopes: all::<_, Scope>(&block.scopes, symbols)?,
        context: None,
    })
}

/// What it takes to run a token's checks.
enum Checks {
    /// Every call passes until this instant. Most tokens are such, and need no parsed Biscuit in memory.
    OnlyExpiry(Timestamp),
    Datalog(Box<Biscuit>),
}

struct BiscuitCaveats {
    checks: Checks,
    turning_points: Vec<Timestamp>,
    unsigned: Vec<UnsignedBlock>,
    agent_block: Option<usize>,
}

impl Caveats for BiscuitCaveats {
    fn check(&self, call: &CallFacts, now: Timestamp) -> Result<(), FailedCaveat> {
        match &self.checks {
            Checks::Datalog(biscuit) => run(biscuit, call, now),
            Checks::OnlyExpiry(end) if now.whole_second() < *end => Ok(()),
            // Biscuit says which check fails.
            Checks::OnlyExpiry(_) => run_unsigned(&self.unsigned, call, now),
        }
    }

    fn next_change(&self, now: Timestamp) -> Timestamp {
        self.turning_points.iter().copied().find(|at| *at > now).unwrap_or(Timestamp::NEVER)
    }

    fn unsigned_blocks(&self) -> &[UnsignedBlock] {
        &self.unsigned
    }

    fn agent_block(&self) -> Option<usize> {
        self.agent_block
    }
}

fn run(biscuit: &Biscuit, call: &CallFacts, now: Timestamp) -> Result<(), FailedCaveat> {
    // Work is bounded by `cost`, before anything runs. A clock would make the answer depend on
    // the machine's load, and so differ on replay.
    let limits = AuthorizerLimits {
        max_facts: cost::MAX_FACTS as u64,
        max_iterations: cost::MAX_ITERATIONS as u64,
        max_time: Duration::from_secs(3600),
    };
    let outcome = AuthorizerBuilder::new()
        .set_limits(limits)
        .merge_block(datalog::call(call, now))
        .policy(policy!("allow if true"))
        .and_then(|builder| builder.build(biscuit))
        .and_then(|mut authorizer| authorizer.authorize());
    let Err(error) = outcome else { return Ok(()) };
    if let error::Token::FailedLogic(Logic::Unauthorized { checks, .. }) = &error
        && let Some(FailedCheck::Block(failed)) = checks.first()
    {
        let cause = format!("check {} of block {} fails", failed.check_id, failed.block_id);
        return Err(FailedCaveat { cause, text: Some(failed.rule.clone()) });
    }
    Err(cannot_run(error))
}

pub(super) fn run_unsigned(unsigned: &[UnsignedBlock], call: &CallFacts, now: Timestamp) -> Result<(), FailedCaveat> {
    let biscuit = decode_unsigned(unsigned).and_then(|blocks| sign_again(&blocks)).map_err(cannot_run)?;
    run(&biscuit, call, now)
}

fn cannot_run(error: impl std::fmt::Display) -> FailedCaveat {
    FailedCaveat { cause: format!("its Datalog cannot be run: {error}"), text: None }
}
