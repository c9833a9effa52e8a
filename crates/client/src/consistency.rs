/// How fresh a read must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Consistency {
    /// The read sees every write that was acknowledged, to anyone, before it began.
    #[default]
    Linearizable,
    /// The Raft leader or the chain's tail answers alone while it holds a lease. The read is
    /// linearizable only if every replica's clock keeps within the drift that the owner stated
    /// in the cluster file, and is refused if the owner stated none.
    ///
    /// Without a lease, and under other protocols, a quorum confirms the read as usual.
    Lease,
    /// One replica answers alone. The read sees everything that this connection has seen or
    /// written in its shard, and may miss the writes of others for as long as that replica's host
    /// likes.
    ///
    /// A cluster that runs `abd` has no common order, and answers linearizably.
    Sequential,
}
