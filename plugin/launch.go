package plugin

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/childlog"
	"github.com/gobinder/gobinder/internal/confine"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/plugin/internal/greeting"
)

const attachRetry = 50 * time.Millisecond

// A program is what each start of a plugin runs.
type program struct {
	path    string   // absolute, so that neither Dir nor a later change of directory alters its meaning
	checked *os.File // the copy whose checksum was right, or nil
}

func (c *Config) findProgram() (p program, err error) {
	if info, err := os.Stat(c.Dir); err == nil && !info.IsDir() { // exec would blame the program
		return p, &os.PathError{Op: "chdir", Path: c.Dir, Err: syscall.ENOTDIR}
	}
	p.path, err = exec.LookPath(c.Path)
	if p.path = absolute(p.path); err == nil && c.repeatsOwnStart(p.path) {
		err = errors.New("this program was started as that very plugin and has not called plugin.Serve, so it would start itself without end")
	}
	if err != nil || c.SHA256 == "" {
		return p, err
	}
	checked, sum, err := confine.Snapshot(p.path)
	if err != nil {
		return p, err
	}
	if actual := hex.EncodeToString(sum[:]); !strings.EqualFold(actual, c.SHA256) {
		checked.Close()
		return p, fmt.Errorf("%w: the SHA-256 of %s is %s, required: %s", ErrChecksum, p.path, actual, c.SHA256)
	}
	p.checked = checked
	return p, nil
}

// repeatsOwnStart reports whether this program is a plugin that does not serve yet, and c is how it was started.
func (c *Config) repeatsOwnStart(path string) bool {
	if greeting.Socket < 0 || hostTaken.Load() || !slices.Equal(os.Args, append([]string{path}, c.Args...)) {
		return false
	}
	own := os.Environ()
	return !slices.ContainsFunc(c.Env, func(v string) bool { return !slices.Contains(own, v) })
}

// environment leaves out of the host's variables the way to any broker that the host itself uses.
func (c *Config) environment() (env []string) {
	if !c.CleanEnv && c.Confine == nil {
		env = slices.DeleteFunc((&exec.Cmd{Dir: c.Dir}).Environ(), func(v string) bool { return strings.HasPrefix(v, binder.SocketEnv+"=") })
	}
	return append(append(env, c.Env...), greeting.Env+"=3") // the first of ExtraFiles
}

// spawn starts the program.
func (r *run) spawn(ctx context.Context, p program) error {
	c := r.config
	ours, theirs, err := sockaddr.Pair()
	if err != nil {
		return err
	}
	defer theirs.Close()
	cmd := exec.Command(p.path, c.Args...)
	cmd.Env, cmd.Dir, cmd.ExtraFiles = c.environment(), c.Dir, []*os.File{theirs}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: c.User}
	r.log = childlog.New(c.Logger, childlog.Options{Output: "plugin output", Crash: "plugin crashed", Level: childlog.Lowest(c.Logger.Handler())})
	options := confine.Options{Grace: c.StopTimeout, Log: r.log, Program: p.checked}
	if f := c.Confine; f != nil {
		options.Policy = &confine.Policy{ReadOnly: f.ReadOnly, Writable: f.Writable, Network: f.Network}
		options.Warn = func(gap string) { c.Logger.Warn("the kernel cannot confine the plugin fully", "reason", gap) }
	}
	if r.tree, err = confine.Start(ctx, cmd, options); err != nil {
		ours.Close()
		switch {
		case errors.Is(err, confine.ErrUnsupported):
			err = fmt.Errorf("%w: %w", ErrCannotConfine, err)
		case errors.Is(err, syscall.ENOEXEC):
			err = fmt.Errorf("%w: %w", ErrNotPlugin, err)
		}
		return err
	}
	if r.tree.Unkept != nil {
		c.Logger.Warn("processes that the plugin starts may outlive this one", "reason", r.tree.Unkept)
	}
	r.control, r.who = control{ours}, identity.Own()
	if r.who.PID = r.tree.PID; c.User != nil {
		r.who.UID, r.who.GID = c.User.Uid, c.User.Gid
		if !c.User.NoSetGroups {
			r.who.Groups = c.User.Groups
		}
	}
	r.gone = make(chan struct{})
	go r.awaitExit()
	return nil
}

// awaitExit reads the tree's exits to the last, as the tree needs.
func (r *run) awaitExit() {
	for {
		select {
		case exit := <-r.tree.Exits():
			if exit.PID == r.tree.PID && r.exit == nil {
				r.exit = &exit
				close(r.gone)
			}
		case <-r.tree.Done():
			if r.exit == nil {
				close(r.gone)
			}
			return
		}
	}
}

// attach connects to a plugin that waits for hosts, or is about to.
func (r *run) attach(ctx context.Context) error {
	name := r.config.Attach
	address, err := debugAddress(name)
	if err != nil {
		return err
	}
	conn, err := sockaddr.Dial(address)
	if err != nil {
		r.config.Logger.Info("waiting for the plugin to be started with " + debugEnv + "=" + name)
	}
	for errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.EAGAIN) {
		select {
		case <-time.After(attachRetry):
			conn, err = sockaddr.Dial(address)
		case <-ctx.Done():
			return fmt.Errorf("no plugin was started with %s=%s: %w", debugEnv, name, ctx.Err())
		}
	}
	if err != nil {
		return err
	}
	r.control = control{conn}
	if r.who, err = sockaddr.Peer(conn); err != nil || !identity.Same(r.who.UID, uint32(os.Geteuid())) {
		r.control.close()
		return cmp.Or(err, fmt.Errorf("%w: what waits under the name %q runs as %s, permitted: user %d",
			binder.ErrRefused, name, identity.User(r.who.UID), os.Geteuid()))
	}
	return nil
}

// serveHere runs the plugin on a goroutine.
func (r *run) serveHere() error {
	server := r.config.InProcess
	if err := server.check(); err != nil {
		return err
	}
	ours, file, err := sockaddr.Pair()
	if err != nil {
		return err
	}
	theirs, err := sockaddr.Adopt(file)
	if err != nil {
		ours.Close()
		return err
	}
	r.control, r.who = control{ours}, identity.Own()
	go func() {
		if err := server.greetHost(context.Background(), control{theirs}); err != nil {
			r.config.Logger.Error("the plugin could not serve", "error", err)
		}
	}()
	return nil
}
