//! The vendors' root certificates, pinned by the SHA-256 of their DER.

use ring::digest::{SHA256, digest};

use crate::Product;

/// Whose root a certificate is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root {
    Intel,
    Amd(Product),
}

const PINNED: [(Root, &str); 4] = [
    (Root::Intel, "44a0196b2b99f889b8e149e95b807a350e7424964399e885a7cbb8ccfab674d3"),
    (Root::Amd(Product::Milan), "69d063b45344d26a2e94e1f4210de49ef555308287d4c174445c95639a540bcd"),
    (Root::Amd(Product::Genoa), "4c6598d19c18719c5dfd4a7d335f674e5bfe1d8f800cea2cf270c10d103db2f1"),
    (Root::Amd(Product::Turin), "1f084161a44bb6d93778a904877d4819cafa5d05ef4193b2ded9dd9c73dd3f6a"),
];

pub fn identify(certificate: &[u8]) -> Option<Root> {
    #[cfg(feature = "fakes")]
    if let Some(root) = crate::fake::identify(certificate) {
        return Some(root);
    }
    let hash = hex::encode(digest(&SHA256, certificate));
    PINNED.iter().find(|(_, pinned)| *pinned == hash).map(|&(root, _)| root)
}
