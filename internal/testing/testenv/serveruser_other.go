//go:build !linux

package testenv

import "syscall"

func giveToServerUser(string) error { return nil }

func serverAttributes() *syscall.SysProcAttr { return nil }
