//! The load generator of Recipe. Internal.
