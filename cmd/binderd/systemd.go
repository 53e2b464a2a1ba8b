package main

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// firstActivatedFD is where systemd puts the sockets that it passes.
const firstActivatedFD = 3

// takeEnv reads a variable that is meant for this process, and hides it from services.
func takeEnv(name string) string {
	defer os.Unsetenv(name)
	return os.Getenv(name)
}

// activatedListeners returns the sockets that systemd has passed, if any.
func activatedListeners() ([]*net.UnixListener, error) {
	pid, fds := takeEnv("LISTEN_PID"), takeEnv("LISTEN_FDS")
	takeEnv("LISTEN_FDNAMES")
	if pid != strconv.Itoa(os.Getpid()) {
		return nil, nil
	}
	count, err := strconv.Atoi(fds)
	if err != nil {
		return nil, fmt.Errorf("$LISTEN_FDS is %q, and must be a number", fds)
	}
	var listeners []*net.UnixListener
	for fd := firstActivatedFD; fd < firstActivatedFD+count; fd++ {
		file := os.NewFile(uintptr(fd), "systemd socket")
		listener, err := net.FileListener(file)
		file.Close()
		if err != nil {
			return nil, fmt.Errorf("descriptor %d from systemd: %w", fd, err)
		}
		packets, ok := listener.(*net.UnixListener)
		if !ok || listener.Addr().Network() != "unixpacket" {
			return nil, fmt.Errorf("systemd passed a %s socket, %s; the socket unit must use ListenSequentialPacket=", listener.Addr().Network(), listener.Addr())
		}
		listeners = append(listeners, packets)
	}
	return listeners, nil
}

// A notifier tells systemd of the broker's state, if systemd is listening.
type notifier struct {
	address string
	log     *slog.Logger
}

func newNotifier(log *slog.Logger) notifier {
	return notifier{address: takeEnv("NOTIFY_SOCKET"), log: log}
}

func (n notifier) notify(state string) {
	if n.address == "" {
		return
	}
	conn, err := net.Dial("unixgram", n.address)
	if err == nil {
		defer conn.Close()
		_ = conn.SetWriteDeadline(time.Now().Add(5 * time.Second))
		_, err = conn.Write([]byte(state))
	}
	if err != nil {
		n.log.Warn("cannot notify systemd", "error", err)
	}
}

// reloading carries the time, by which a Type=notify-reload unit matches it to its signal.
func (n notifier) reloading() {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // this clock always exists
	n.notify(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", now.Nano()/1000))
}

// stopping tells systemd in the background. The function that it returns waits a moment for that.
func (n notifier) stopping() (wait func()) {
	told, overdue := make(chan struct{}), time.After(time.Second)
	go func() {
		defer close(told)
		n.notify("STOPPING=1")
	}()
	return func() {
		select {
		case <-told:
		case <-overdue:
		}
	}
}
