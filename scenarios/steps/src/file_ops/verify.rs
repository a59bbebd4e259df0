//! The part of `verify` that checks what `file_ops` left, and that the filesystem takes writes.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use smrlab_units::Bytes;

use super::calls::{Calls, Found, Kind, PROBE};
use super::compare::compare;
use super::model::Model;
use super::operation::{Op, TOP, join};
use crate::StepError;
use crate::files::failure;
use crate::oracle::Case;

/// What a check has covered.
#[derive(Debug, Default)]
pub(crate) struct Checked {
    pub bytes: Bytes,
    /// Whether anything had been promised, or was found.
    pub has_substance: bool,
    /// Every directory that was found.
    pub directories: Vec<String>,
}

/// Checks the directory of `case`, and adds what that covered to `checked`.
pub(crate) fn check(
    calls: &mut dyn Calls,
    case: &Case,
    checked: &mut Checked,
) -> Result<(), StepError> {
    let mut model = Model::new(case.rules);
    let damaged = |why| StepError::input(format!("the record of `file_ops` is damaged: {why}"));
    case.ops.iter().try_for_each(|op| model.apply(op)).map_err(damaged)?;
    if !case.has_lost_power {
        model.promise_all(None);
    }
    let xattrs = case.ops.iter().filter_map(|op| match op {
        Op::SetXattr { name, .. } => Some(name.as_str()),
        _ => None,
    });
    let xattrs: Vec<_> = xattrs.collect::<BTreeSet<_>>().into_iter().collect();
    let directory = case.directory();
    // If the directory itself is gone, the error should name a file that was promised.
    let is_gone =
        calls.status(directory.as_ref()).is_err_and(|it| it.kind() == ErrorKind::NotFound);
    let top = match is_gone {
        true => Found::empty_directory(),
        false => Found::read(calls, directory.as_ref(), &xattrs)?,
    };
    compare(case, &model, &top).map_err(StepError::subject)?;
    checked.has_substance |= !case.has_lost_power || case.ops.iter().any(Op::is_sync);
    for (path, found) in top.walk(&directory).into_iter().filter(|_| !is_gone) {
        checked.bytes += Bytes::of(&found.data);
        checked.has_substance |= !found.entries.is_empty();
        checked.directories.extend((found.status.kind == Kind::Directory).then_some(path));
    }
    Ok(())
}

/// Makes and removes a file in each of `directories`. At the root it also writes one, syncs it and
/// reads it back.
pub(crate) fn check_writable(
    calls: &mut dyn Calls,
    directories: &[String],
) -> Result<(), StepError> {
    let data: Vec<_> = (1..=u8::MAX).cycle().take(5000).collect();
    for directory in directories.iter().map(String::as_str).chain([TOP]) {
        let path = join(directory, PROBE);
        let failed = |verb| {
            let path = Path::new(&path);
            move |error| failure(verb, path, &error).during("the filesystem takes no more writes")
        };
        let mut call =
            |op: fn(String) -> Op, data| calls.perform("".as_ref(), &op(path.clone()), data);
        match call(Op::Create, &[]) {
            // A power cut has interrupted an earlier check.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                call(Op::Unlink, &[]).and_then(|()| call(Op::Create, &[]))
            }
            created => created,
        }
        .map_err(failed("create"))?;
        if directory == TOP {
            call(|path| Op::Append { path, length: 0 }, &data).map_err(failed("write"))?;
            call(Op::Fsync, &[]).map_err(failed("sync"))?;
            if calls.read(path.as_ref()).map_err(failed("read"))? != data {
                return Err(failed("read")(std::io::Error::other("it holds other data")));
            }
        }
        calls.perform("".as_ref(), &Op::Unlink(path.clone()), &[]).map_err(failed("delete"))?;
    }
    Ok(())
}
