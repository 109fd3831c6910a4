//! How far the access reaches that a call gives.

use std::collections::BTreeSet;

use super::{Right, TierScope, TierTag};

/// The rights and the tiers of one or more grants, taken together.
#[derive(Debug, Clone, Default)]
pub struct Coverage {
    pub(super) rights: BTreeSet<Right>,
    pub(super) tiers: BTreeSet<TierScope>,
    pub(super) at_least: BTreeSet<TierTag>,
}

impl Coverage {
    /// `order` has the tiers of the grant's document, least restricted first. A workspace has no order of its own.
    pub fn add(&mut self, right: Right, scope: &TierScope, order: Option<&[TierTag]>) {
        let standard = TierTag::standard();
        let order = order.unwrap_or(&standard);
        let scope = if right == Right::ADMIN { &TierScope::All } else { scope };
        self.rights.insert(right);
        // `*` is spelled out, so that a rule about one tier cannot be got around by asking for all of them.
        let covered = order.iter().filter(|tag| scope.covers(tag)).cloned().map(TierScope::One);
        self.tiers.extend(covered.chain([scope.clone()]));

        let named = scope.clone().into_one();
        match order.iter().position(|tag| Some(tag) == named.as_ref()) {
            Some(place) => self.at_least.extend(order.iter().take(place + 1).cloned()),
            // `*` also covers tiers that are added later.
            None => self.at_least.extend(order.iter().chain(&standard).cloned().chain(named)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tier_whose_place_is_not_known_counts_as_the_strictest() {
        let order: Vec<TierTag> = ["public", "legal"].map(|name| name.parse().unwrap()).into();
        let at_least = |right: &str, scope: &str, order| {
            let mut coverage = Coverage::default();
            coverage.add(right.parse().unwrap(), &scope.parse().unwrap(), order);
            coverage.at_least.iter().map(TierTag::as_str).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(at_least("read", "legal", Some(&order)), "legal public");
        assert_eq!(at_least("read", "internal", None), "internal public");
        assert_eq!(at_least("read", "board", None), "board confidential internal public");
        assert_eq!(at_least("read", "*", Some(&order)), "confidential internal legal public");
        assert_eq!(at_least("admin", "public", Some(&order)), "confidential internal legal public");
    }
}
