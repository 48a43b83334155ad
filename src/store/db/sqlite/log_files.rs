//! The `-wal` and `-shm` files beside a database in WAL mode.
//!
//! Whoever opens the database first creates them under their own user id, even to read, and whoever
//! cannot write them cannot write the database.
//!
//! Nothing here opens a file: closing it would release the locks that SQLite holds on it in this process.

use std::{
    fs::Metadata,
    io,
    os::unix::fs::{MetadataExt, lchown},
    path::{Path, PathBuf},
    time::SystemTime,
};

use crate::store::db::ownership::{FileUse, current_user, explain_denied, shell_word, user_name};

const ROOT: u32 = 0;
const GROUP_WRITES: u32 = 0o020;
const ANYBODY_WRITES: u32 = 0o002;

/// A database and its two log files.
#[derive(Clone)]
pub(super) struct Files {
    pub database: PathBuf,
    wal: PathBuf,
    shm: PathBuf,
}

#[derive(PartialEq)]
pub(super) enum LogState {
    /// Both files exist, so opening the database creates nothing.
    Present,
    /// The database file holds everything. Either it is not in WAL mode, or nobody has it open.
    Absent(Version),
    /// The log holds changes, and its index is missing.
    WithoutIndex,
}

/// Differs once the database file has been written or replaced.
#[derive(PartialEq)]
pub(super) struct Version {
    inode: u64,
    size: u64,
    pub modified: SystemTime,
}

impl Files {
    /// SQLite puts the log files beside the target of a symbolic link.
    pub fn of(path: &Path) -> io::Result<Self> {
        let database = path.canonicalize()?;
        let with_suffix = |suffix: &str| {
            let mut name = database.clone().into_os_string();
            name.push(suffix);
            PathBuf::from(name)
        };
        Ok(Self { wal: with_suffix("-wal"), shm: with_suffix("-shm"), database })
    }

    pub fn log_state(&self) -> io::Result<LogState> {
        match self.wal.metadata() {
            Ok(_) if self.shm.exists() => return Ok(LogState::Present),
            Ok(wal) if wal.len() > 0 => return Ok(LogState::WithoutIndex),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let file = self.database.metadata()?;
        Ok(LogState::Absent(Version { inode: file.ino(), size: file.len(), modified: file.modified()? }))
    }

    /// Whether we can create log files, and they would belong to the database's owner.
    pub fn are_ours_to_create(&self) -> io::Result<bool> {
        let folder = self.database.parent().unwrap_or(&self.database);
        let is_writable = rustix::fs::access(folder, rustix::fs::Access::WRITE_OK).is_ok();
        Ok(self.database.metadata()?.uid() == current_user() && is_writable)
    }

    /// Whether the database's owner could write log files that we create. They get the database's mode,
    /// and under root its owner too.
    pub fn would_suit_the_owner(&self) -> io::Result<bool> {
        let database = self.database.metadata()?;
        Ok([database.uid(), ROOT].contains(&current_user()) || database.mode() & ANYBODY_WRITES != 0)
    }

    /// The log files that belong to our user.
    pub fn our_logs(&self) -> Vec<(&Path, Metadata)> {
        let mut ours = Vec::new();
        for path in [&self.wal, &self.shm] {
            if let Ok(file) = path.symlink_metadata()
                && file.uid() == current_user()
            {
                ours.push((path.as_path(), file));
            }
        }
        ours
    }

    /// Gives our log files the database's group, for an app that writes it as a member.
    pub fn share_with_group(&self) {
        let Ok(database) = self.database.metadata() else { return };
        for (path, file) in self.our_logs() {
            if file.mode() & GROUP_WRITES != 0 && file.gid() != database.gid() {
                let _we_may_be_no_member = lchown(path, None, Some(database.gid()));
            }
        }
    }

    /// Whether there are log files that nobody but us can write, beside a database that is not ours.
    pub fn shut_out_the_owner(&self) -> bool {
        let is_foreign = self.database.metadata().is_ok_and(|database| database.uid() != current_user());
        let is_ours_alone = |(_, file): &(&Path, Metadata)| file.mode() & (GROUP_WRITES | ANYBODY_WRITES) == 0;
        is_foreign && self.our_logs().iter().any(is_ours_alone)
    }

    /// Removes our log files, unless the log holds a change.
    pub fn remove_our_logs(&self) {
        if self.wal.metadata().is_ok_and(|wal| wal.len() > 0) {
            return;
        }
        for (path, _) in self.our_logs() {
            let _already_gone = std::fs::remove_file(path);
        }
    }

    /// How to fix whatever comes of running as another user than the app.
    pub fn run_as_owner(&self) -> String {
        let owner = self.database.metadata().map_or("its owner".into(), |file| user_name(file.uid()));
        format!("run admin-auth as {owner}, or have the app keep the database open")
    }
}

/// A warning if log files of our user keep an app from writing its database.
pub(crate) fn stray_log_file(path: &Path) -> Option<String> {
    let files = Files::of(path).ok()?;
    if !files.shut_out_the_owner() {
        return None;
    }
    let owner = user_name(files.database.metadata().ok()?.uid());
    let names: Vec<_> = files.our_logs().iter().map(|(path, _)| shell_word(path)).collect();
    Some(format!(
        "the log files of {} belong to {}, so {owner} cannot write it: run `sudo chown {owner} {}`",
        path.display(),
        user_name(current_user()),
        names.join(" ")
    ))
}

/// Which of the database, its log files and its folder we are denied, if any.
pub(crate) fn explain_denied_database(path: &Path, file_use: FileUse) -> Option<String> {
    if let Some(cause) = explain_denied(path, file_use) {
        return Some(cause);
    }
    let files = Files::of(path).ok()?;
    explain_denied(&files.wal, file_use).or_else(|| explain_denied(&files.shm, file_use))
}
