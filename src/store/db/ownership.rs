//! Says why the system denies us a file: whose it is, who we are, and the command that fixes it.

use std::{os::unix::fs::MetadataExt, path::Path};

use rustix::{
    fs::{Access, AtFlags, CWD, accessat},
    io::Errno,
    process::geteuid,
};

#[derive(Clone, Copy)]
pub(crate) enum FileUse {
    /// A file of ours, such as the key.
    Read,
    Write,
    /// An app's file, which must stay the app's.
    ReadShared,
    WriteShared,
}

impl FileUse {
    pub(super) fn writes(self) -> bool {
        matches!(self, Self::Write | Self::WriteShared)
    }
}

pub(super) fn current_user() -> u32 {
    geteuid().as_raw()
}

/// The user's name, or the number where there is none, as in a container.
pub(super) fn user_name(id: u32) -> String {
    let id = id.to_string();
    for line in std::fs::read_to_string("/etc/passwd").unwrap_or_default().lines() {
        if let [name, _, user_id, ..] = line.split(':').collect::<Vec<_>>()[..]
            && user_id == id
        {
            return name.into();
        }
    }
    id
}

/// The path as one word for a shell.
pub(super) fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    if text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

fn is_denied(path: &Path, access: Access) -> bool {
    accessat(CWD, path, access, AtFlags::EACCESS) == Err(Errno::ACCESS)
}

/// `None` if permissions are not what stands in the way. A file that is to be written and does not
/// exist needs a folder that can be written.
pub(crate) fn explain_denied(path: &Path, file_use: FileUse) -> Option<String> {
    let path = std::path::absolute(path).ok()?;
    // Only the outermost of the folders that are closed to us can be looked at.
    let closed = path.ancestors().skip(1).filter(|folder| is_denied(folder, Access::EXEC_OK)).last();
    if let Some(folder) = closed {
        return describe(folder, "enter", file_use);
    }
    if is_denied(&path, Access::READ_OK) {
        return describe(&path, "read", file_use);
    }
    if !file_use.writes() {
        return None;
    }
    let written = if path.exists() { &path } else { path.parent()? };
    if is_denied(written, Access::WRITE_OK) { describe(written, "write", file_use) } else { None }
}

fn describe(path: &Path, verb: &str, file_use: FileUse) -> Option<String> {
    let metadata = path.metadata().ok()?;
    let (owner, us, word) = (user_name(metadata.uid()), user_name(current_user()), shell_word(path));
    let fix = if metadata.uid() == current_user() {
        format!("run `chmod u+rwX {word}`")
    } else if matches!(file_use, FileUse::ReadShared | FileUse::WriteShared) {
        let rights = if file_use.writes() { "rwX" } else { "rX" };
        format!("run admin-auth as {owner}, or run `sudo setfacl -m u:{us}:{rights} {word}`")
    } else if metadata.is_dir() {
        format!(
            "run admin-auth as {owner}, or, if that folder is for admin-auth alone, run `sudo chown -R {us} {word}`"
        )
    } else {
        format!("run `sudo chown {us} {word}`, or, if the sidecar runs as {owner}, run this command as that user")
    };
    Some(format!("{} belongs to {owner}, and the user {us} may not {verb} it: {fix}", path.display()))
}
