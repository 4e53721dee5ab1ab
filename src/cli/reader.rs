//! Who reads a run's advice. It must suggest nothing that they cannot do.

#[derive(Clone, Copy, PartialEq)]
pub enum Reader {
    /// They wrote the command line.
    AtTerminal,
    /// A hook on the server runs it.
    Pusher,
    /// A workflow runs it.
    Contributor,
}

impl Reader {
    /// It completes "if it is meant, ...".
    pub fn way_to_accept(self) -> &'static str {
        match self {
            Reader::AtTerminal => "have it reviewed and accepted with `--allow-policy-change`",
            Reader::Pusher => {
                "ask the server's administrator to let it in with the setting `sigpolicy.allowPolicyChange`"
            }
            Reader::Contributor => {
                "ask a maintainer to review it, and to accept it through the workflow's `allow-policy-change`"
            }
        }
    }
}
