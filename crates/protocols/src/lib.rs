//! Crash-tolerant replication protocols of Recipe. Internal.
