/// How fresh a read must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Consistency {
    /// The read sees every write that was acknowledged, to anyone, before it began.
    #[default]
    Linearizable,
    /// One replica answers alone. The read sees everything that this connection has seen or
    /// written, and may miss the writes of others for as long as that replica's host likes.
    ///
    /// A cluster that runs `abd` has no common order, and answers linearizably.
    Sequential,
}
