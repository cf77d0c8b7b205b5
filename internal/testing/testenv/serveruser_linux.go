package testenv

import (
	"os"
	"syscall"
)

// nobody runs the database servers when the tests run as root, which Postgres refuses.
const nobody = 65534

func giveToServerUser(dir string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	return os.Chown(dir, nobody, nobody)
}

// serverAttributes also ends the server if the tests die without cleaning up.
func serverAttributes() *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() == 0 {
		attributes.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return attributes
}
