package watch

import (
	"os"
	"syscall"
)

// isBeingWritten reports whether a process has the file open for writing, which is when Linux denies a read lease.
// Only the file's owner and root may ask. For anyone else the answer is no.
func isBeingWritten(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }() // This also ends the lease.
	var volume syscall.Statfs_t
	if syscall.Fstatfs(int(f.Fd()), &volume) != nil || isRemote(uint32(volume.Type)) {
		return false
	}
	_, _, errno := syscall.Syscall(syscall.SYS_FCNTL, f.Fd(), syscall.F_SETLEASE, syscall.F_RDLCK)
	return errno == syscall.EAGAIN
}

// isRemote reports whether a file system is NFS or SMB, which deny leases even when nobody is writing.
func isRemote(magic uint32) bool {
	return magic == 0x6969 || magic == 0xff534d42 || magic == 0xfe534d42
}
