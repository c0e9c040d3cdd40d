//! Replaces a file so that a crash, or a reader, finds either its old contents or the new ones.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

/// Follows symbolic links, and keeps the owner, the group and the permissions.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = match path.canonicalize() {
        Err(error) if error.kind() == ErrorKind::NotFound => std::path::absolute(path)?,
        resolved => resolved?,
    };
    let (old, draft) = (
        path.metadata().ok(),
        path.with_added_extension("swerve-new"),
    );
    // One that a crash has left.
    let _ = fs::remove_file(&draft);
    let mode = if old.is_some() { 0o600 } else { 0o644 };
    let mut file = File::options()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(&draft)?;
    let mut finish = || {
        if let Some(old) = &old {
            fchown(&file, Some(old.uid()), Some(old.gid()))?;
            file.set_permissions(old.permissions())?;
        }
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, &path)
    };
    finish().inspect_err(|_| drop(fs::remove_file(&draft)))?;
    File::open(path.parent().unwrap_or(&path))?.sync_all()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_link_stays_a_link_and_the_permissions_stay() {
        let directory = tempfile::tempdir().unwrap();
        let [real, link] = ["real", "link"].map(|name| directory.path().join(name));
        replace(&real, b"old").unwrap();
        assert_eq!(real.metadata().unwrap().mode() & 0o022, 0);
        fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
        symlink("real", &link).unwrap();
        let reader = File::open(&link).unwrap();

        replace(&link, b"new").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&real).unwrap(), b"new");
        assert_eq!(real.metadata().unwrap().mode() & 0o777, 0o640);
        assert_eq!(io::read_to_string(reader).unwrap(), "old");
        assert_eq!(directory.path().read_dir().unwrap().count(), 2);
    }
}
