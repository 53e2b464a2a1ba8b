package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/internal/version"
)

func serve(o options, output *slog.Logger) error {
	queue := logqueue.New(output) // a stalled log must not keep the broker from starting or stopping
	defer queue.Flush()
	log := queue.Logger()
	for _, r := range o.repeats {
		log.Warn("check the flags", "warning", r.String()+"; the last is used")
	}
	o.warn = func(w host.Warning) { log.Warn("check the configuration", "warning", w.String()) }
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // so the broker outlives the reader of its log
	systemd := newNotifier(log)

	config, err := o.loadConfig()
	if err != nil {
		return err
	}
	config.Logger, config.Socket = output, o.socket
	if config.Listeners, err = activatedListeners(); err != nil {
		return err
	}
	if err := chooseSocket(&config, log); err != nil {
		return err
	}
	h, err := host.Start(context.Background(), config)
	if err != nil {
		return err
	}
	log.Info("ready", "socket", h.Socket(), "pid", os.Getpid(), "version", version.String())

	// Reading the file or telling systemd may block, and a stop waits for neither.
	go func() {
		systemd.notify("READY=1")
		for range hangups {
			systemd.reloading()
			status := "STATUS="
			if err := reload(h, o, config, log); err != nil {
				log.Error("reload failed; the old rules stay", "error", err)
				status += "The last reload failed; the old rules stay"
			}
			systemd.notify("READY=1\n" + status)
		}
	}()
	select {
	case <-ctx.Done():
	case <-h.Done():
	}
	stop() // a second signal ends the process at once
	defer systemd.stopping()()
	if err := h.Close(); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}

func reload(h *host.Host, o options, running host.Config, log *slog.Logger) error {
	config, err := o.loadConfig()
	if err != nil {
		return err
	}
	if err := h.Reload(config); err != nil {
		return err
	}
	if config.Lanes != running.Lanes {
		log.Warn("the change to [lanes] takes effect at the next start")
	}
	if config.BufferSize != running.BufferSize || config.RingSize != running.RingSize || config.Spin != running.Spin {
		log.Warn("the change to [broker] takes effect at the next start")
	}
	log.Info("reloaded", "config", o.config)
	return nil
}

// chooseSocket settles where to listen: systemd's sockets, the flag, $BINDER_SOCKET or the default.
func chooseSocket(config *host.Config, log *slog.Logger) error {
	for _, l := range config.Listeners {
		if l.Addr().String() == config.Socket {
			config.Socket = "" // systemd has made it for us
		}
	}
	if config.Socket != "" || len(config.Listeners) > 0 {
		return nil
	}
	config.Socket = binder.DefaultSocket()
	if os.Getenv(binder.SocketEnv) != "" {
		return nil
	}
	if len(config.Connect.Users)+len(config.Connect.Groups) > 0 {
		log.Warn("other users cannot reach the default socket; give --socket a path that they can")
	}
	return makePrivateDirectory(filepath.Dir(config.Socket))
}

// makePrivateDirectory makes dir, or checks it: under /tmp, anyone could have made it first.
func makePrivateDirectory(dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	var fault string
	switch owner := int(info.Sys().(*syscall.Stat_t).Uid); {
	case !info.IsDir():
		fault = "is a link or a file, and must be a directory"
	case owner != os.Geteuid():
		fault = fmt.Sprintf("belongs to uid %d, and must belong to uid %d", owner, os.Geteuid())
	case identity.Here().Vague(uint32(owner)) && !identity.Owns(dir):
		fault = "belongs to an unknown user: " + identity.Stranger()
	case info.Mode().Perm()&0o077 != 0:
		fault = fmt.Sprintf("has mode %#o, and must have 0700", info.Mode().Perm())
	default:
		return nil
	}
	return fmt.Errorf("the socket's directory %s %s; mend that, or use --socket", dir, fault)
}
