//! The files that owners, hosts and clients of Recipe keep. Internal.
