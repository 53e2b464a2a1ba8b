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
	"github.com/gobinder/gobinder/internal/version"
)

func serve(o options, log *slog.Logger) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	// Catching SIGPIPE lets the broker outlive the reader of its log. Ignoring it would too, but
	// services would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	systemd := newNotifier(log)

	config, err := o.loadConfig()
	if err != nil {
		return err
	}
	config.Logger, config.Socket = log, o.socket
	if config.Listeners, err = activatedListeners(); err != nil {
		return err
	}
	if err := chooseSocket(&config); err != nil {
		return err
	}
	h, err := host.Start(context.Background(), config)
	if err != nil {
		return err
	}
	log.Info("ready", "socket", h.Socket(), "pid", os.Getpid(), "version", version.String())
	systemd.notify("READY=1")

	for {
		select {
		case <-hangups:
			systemd.reloading()
			status := "STATUS="
			if err := reload(h, o, config); err != nil {
				log.Error("reload failed; the old rules stay", "error", err)
				status += "The last reload failed; the old rules stay"
			}
			systemd.notify("READY=1\n" + status)
			continue
		case <-ctx.Done():
		case <-h.Done():
		}
		stop() // a second signal ends the process at once
		systemd.notify("STOPPING=1")
		if err := h.Close(); err != nil {
			return err
		}
		log.Info("stopped")
		return nil
	}
}

func reload(h *host.Host, o options, running host.Config) error {
	config, err := o.loadConfig()
	if err != nil {
		return err
	}
	if err := h.Reload(config); err != nil {
		return err
	}
	if config.Lanes != running.Lanes {
		running.Logger.Warn("the change to [lanes] takes effect at the next start")
	}
	if config.BufferSize != running.BufferSize || config.RingSize != running.RingSize || config.Spin != running.Spin {
		running.Logger.Warn("the change to [broker] takes effect at the next start")
	}
	running.Logger.Info("reloaded", "config", o.config)
	return nil
}

// chooseSocket settles where to listen: systemd's sockets, the flag, $BINDER_SOCKET or the default.
func chooseSocket(config *host.Config) error {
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
		config.Logger.Warn("other users cannot reach the default socket; give --socket a path that they can")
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
	case info.Mode().Perm()&0o077 != 0:
		fault = fmt.Sprintf("has mode %#o, and must have 0700", info.Mode().Perm())
	default:
		return nil
	}
	return fmt.Errorf("the socket's directory %s %s; mend that, or use --socket", dir, fault)
}
