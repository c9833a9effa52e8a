//! The baseline against which the cost of the shield is measured.
//!
//! Only a build with the `unshielded` feature has it, and only when `RECIPE_UNSHIELDED` is set. Such a
//! process seals nothing, and its handshakes fail with every process that does.

/// Whether this process seals nothing.
#[inline(always)]
pub fn is_unshielded() -> bool {
    #[cfg(feature = "unshielded")]
    {
        static IS_SET: std::sync::LazyLock<bool> =
            std::sync::LazyLock::new(|| std::env::var_os("RECIPE_UNSHIELDED").is_some());
        *IS_SET
    }
    #[cfg(not(feature = "unshielded"))]
    false
}
