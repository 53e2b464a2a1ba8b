package host

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/server"
)

const defaultPath = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// brokerOnlyEnv is what systemd tells one process about itself. A service that believed it would report
// in the broker's name, or take its own descriptors for sockets and for the journal.
var brokerOnlyEnv = []string{
	"NOTIFY_SOCKET", "LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES", "FDSTORE",
	"WATCHDOG_PID", "WATCHDOG_USEC", "SYSTEMD_EXEC_PID", "JOURNAL_STREAM",
}

// A program is a Service that has been checked.
type program struct {
	Service
	uid        uint32
	credential *syscall.Credential // nil to run as the broker does
	loginEnv   []string            // replaces the broker's environment, with a credential
}

func (s Service) resolve(at key) (*program, error) {
	if err := servicename.Check(s.Name); err != nil {
		return nil, at.field("name").wrong(err)
	}
	if len(s.Command) == 0 || s.Command[0] == "" {
		return nil, at.field("command").wrong(errors.New("a service needs a command"))
	}
	for i, pair := range s.Env {
		if strings.IndexByte(pair, '=') < 1 {
			return nil, at.field("env").index(i).wrong(fmt.Errorf("%q is not of the form KEY=value", pair))
		}
	}
	if s.StartTimeout < 0 {
		return nil, at.field("start_timeout").wrong(fmt.Errorf("%v is negative", s.StartTimeout))
	}
	s.Command, s.Env = slices.Clone(s.Command), slices.Clone(s.Env)
	p := &program{Service: s, uid: uint32(os.Geteuid())}
	return p, p.resolveAccount(at)
}

func (p *program) resolveAccount(at key) (err error) {
	self, gid := p.uid, uint32(os.Getegid())
	if p.User != "" {
		if p.uid, err = userID(p.User); err != nil {
			return at.field("user").wrong(err)
		}
	}
	if p.Group != "" {
		if gid, err = groupID(p.Group); err != nil {
			return at.field("group").wrong(err)
		}
	}
	if p.uid == self && gid == uint32(os.Getegid()) {
		return nil
	}

	p.credential = &syscall.Credential{Uid: p.uid, Gid: gid}
	p.loginEnv = []string{defaultPath}
	account, err := user.LookupId(strconv.FormatUint(uint64(p.uid), 10))
	if err != nil {
		if p.Group == "" {
			return at.field("user").wrong(fmt.Errorf("uid %d has no account to take a group from; give the service a group", p.uid))
		}
		return nil
	}
	p.loginEnv = append(p.loginEnv, "HOME="+account.HomeDir, "USER="+account.Username, "LOGNAME="+account.Username)
	groups, err := account.GroupIds()
	if err == nil && p.Group == "" {
		p.credential.Gid, err = numericID(account.Gid)
	}
	for i := 0; err == nil && i < len(groups); i++ {
		gid, err = numericID(groups[i])
		p.credential.Groups = append(p.credential.Groups, gid)
	}
	if err != nil {
		return at.field("user").wrong(fmt.Errorf("look up the groups of %q: %w", account.Username, err))
	}
	return nil
}

func (p *program) declare(socket string) server.Program {
	command := func() *exec.Cmd {
		cmd := exec.Command(p.Command[0], p.Command[1:]...)
		cmd.Dir = p.Dir
		base := slices.DeleteFunc(cmd.Environ(), func(pair string) bool {
			name, _, _ := strings.Cut(pair, "=")
			return slices.Contains(brokerOnlyEnv, name)
		})
		if p.credential != nil {
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: p.credential}
			cmd.Dir, base = cmp.Or(p.Dir, "/"), p.loginEnv
		}
		cmd.Env = slices.Concat(base, p.Env, []string{binder.SocketEnv + "=" + socket})
		return cmd
	}
	return server.Program{Command: command, StartTimeout: p.StartTimeout}
}
