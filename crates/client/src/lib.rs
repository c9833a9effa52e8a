//! Async and blocking client for the Recipe key-value store.
