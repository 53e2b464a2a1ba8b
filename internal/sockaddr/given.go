package sockaddr

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// GivenEnv names a socket that was connected for this process before it was confined, since it can open none
// itself. Its value is "DESCRIPTOR:INODE:ADDRESS".
const GivenEnv = "GOBINDER_CONNECTED"

var (
	errGivenUsed = errors.New("a confined program has one connection to its broker, and that has been used")
	givenTaken   atomic.Bool
)

// takeGiven returns the socket that was connected to address, if there is one.
func takeGiven(address string) (sock int, given bool, err error) {
	fields := strings.SplitN(os.Getenv(GivenEnv), ":", 3)
	if len(fields) < 3 || fields[2] != address {
		return -1, false, nil
	}
	var inode uint64
	var stat unix.Stat_t
	// A descendant inherits the variable, and may have something else under the number.
	_, err = fmt.Sscan(fields[0]+" "+fields[1], &sock, &inode)
	if err != nil || unix.Fstat(sock, &stat) != nil || stat.Mode&unix.S_IFMT != unix.S_IFSOCK || stat.Ino != inode || givenTaken.Swap(true) {
		return -1, true, errGivenUsed
	}
	unix.CloseOnExec(sock)
	return sock, true, nil
}
