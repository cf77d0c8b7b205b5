package filesource

import (
	"io/fs"
	"syscall"
	"time"
)

// changedAt returns the inode's change time, which a copy that preserves timestamps cannot set back.
func changedAt(info fs.FileInfo) time.Time {
	if stat, is := info.Sys().(*syscall.Stat_t); is {
		return time.Unix(stat.Ctim.Unix())
	}
	return info.ModTime()
}
