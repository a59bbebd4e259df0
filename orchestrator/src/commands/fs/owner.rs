//! The `--owner` flag.

use nix::unistd::{Group, Uid, User, getegid, geteuid};
use smrlab_fs::RootOwner;

/// The user who runs this program.
pub fn current() -> RootOwner {
    RootOwner::new(geteuid().as_raw(), getegid().as_raw())
}

/// Reads `USER` or `USER:GROUP`, each a name or a number. A user alone brings their own group.
pub fn parse(text: &str) -> Result<RootOwner, String> {
    let (user, group) = text.split_once(':').unwrap_or((text, ""));
    let number = user.parse().ok();
    let account =
        number.map_or_else(|| User::from_name(user), |uid| User::from_uid(Uid::from_raw(uid)));
    let account = account.ok().flatten();
    let uid = number.or(account.as_ref().map(|account| account.uid.as_raw()));
    let uid = uid.ok_or_else(|| format!("there is no user `{user}`"))?;
    let gid = if group.is_empty() {
        let own = account.map(|account| account.gid.as_raw());
        own.ok_or_else(|| format!("user {uid} has no account, so give a group too: {uid}:GROUP"))?
    } else {
        let by_name = || Some(Group::from_name(group).ok()??.gid.as_raw());
        group.parse().ok().or_else(by_name).ok_or_else(|| format!("there is no group `{group}`"))?
    };
    format!("{uid}:{gid}").parse()
}
