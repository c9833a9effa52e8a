//! A Recipe replica, its CAS and its owner, free of I/O. Internal.
