package host_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestADeletedSocketComesBack(t *testing.T) {
	ctx, dir := within(t), filepath.Join(t.TempDir(), strings.Repeat("d", 200))
	check(t, os.Mkdir(dir, 0o700))
	config := host.Config{Socket: filepath.Join(dir, "s")}
	sys := bindertest.New(t, bindertest.SeparateBroker(), bindertest.WithConfig(config))
	sys.Start("serve", bindertest.Args("a"))
	old := sys.Service("a")

	sys.Broker().Stop()
	check(t, errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)))
	if second, err := host.Start(ctx, config); !errors.Is(err, host.ErrAlreadyRunning) {
		t.Fatalf("a second broker in the gap: %v, %v", second, err)
	}
	sys.Broker().Continue()
	must(servicemanager.New(sys.Connect(binder.WithWaitForBroker())).Check(ctx, "a"))(t)
	check(t, old.Ping(ctx))

	sys.RestartBroker()
	check(t, sys.Service("a").Ping(ctx))
}

func TestARelativeSocketOutlastsAChangeOfDirectory(t *testing.T) {
	ctx, dir := within(t), t.TempDir()
	t.Chdir(dir)
	service := bindertest.OnDemand("a", "serve", "a")
	service.Dir = "/"
	config := host.Config{Socket: "s", Services: []host.Service{service}}
	h := start(t, config)
	proc := must(binder.Connect(ctx, binder.WithSocket("s")))(t)
	defer proc.Close()
	t.Chdir("/")
	check(t, h.Close())
	<-proc.ContextManager().Dead()

	config.Socket = filepath.Join(dir, "s")
	start(t, config)
	check(t, proc.Reconnect(ctx))
	must(servicemanager.New(proc).Get(ctx, "a"))(t)

	t.Chdir(dir)
	config.Socket, config.Listeners = "", []*net.UnixListener{must(net.ListenUnix("unixpacket", &net.UnixAddr{Name: "given"}))(t)}
	must(servicemanager.New(connect(t, start(t, config))).Get(ctx, "a"))(t)
}

func TestBothEndsNameWhatIsWrongWithAPath(t *testing.T) {
	ctx := within(t)
	t.Chdir(t.TempDir())
	check(t, errors.Join(os.WriteFile("file", nil, 0o600), os.Mkdir("dir", 0o700), os.Symlink("nowhere", "link"), os.Symlink("loop", "loop")))
	defer must(net.Listen("unix", "stream"))(t).Close()
	defer must(net.ListenPacket("unixgram", "datagram"))(t).Close()
	for _, c := range []struct {
		path, says string
		is         error
	}{
		{"file", "it is a regular file", binder.ErrNoBroker},
		{"dir", "it is a directory", binder.ErrNoBroker},
		{"file/s", "file is not a directory", binder.ErrNoBroker},
		{"dir/absent/s", "dir/absent does not exist", binder.ErrNoBroker},
		{"link/s", `is a link to "nowhere"`, binder.ErrNoBroker},
		{"link", "link", binder.ErrNoBroker},
		{"loop/s", "links", nil},
		{"stream", "a stream or datagram socket", binder.ErrRefused},
		{"datagram", "a stream or datagram socket", binder.ErrRefused},
		{"@" + strings.Repeat("x", 200), "200 bytes long, and the kernel's limit is 107", nil},
	} {
		_, err := host.Start(ctx, host.Config{Socket: c.path})
		wantText(t, err, c.says)
		_, err = binder.Connect(ctx, binder.WithSocket(c.path))
		if wantText(t, err, c.says); c.is != nil && !errors.Is(err, c.is) {
			t.Errorf("%v is not %v", err, c.is)
		}
	}
	if left := must(os.ReadDir("."))(t); len(left) != 6 {
		t.Errorf("the directory holds %v", left)
	}
}

func init() {
	bindertest.Register("barred", func(ctx context.Context, self *bindertest.Self) error {
		_, err := host.Start(ctx, host.Config{Socket: self.Args()[0]})
		self.Post(fmt.Sprint(err))
		_, err = binder.Connect(ctx, binder.WithSocket(self.Args()[0]))
		self.Post(fmt.Sprint(err))
		return nil
	})
}

func TestBothEndsNameTheDirectoryThatBarsThem(t *testing.T) {
	dir := filepath.Dir(socketPath(t))
	opts := []bindertest.ChildOption{bindertest.Args(filepath.Join(dir, "inner", "s"))}
	if check(t, os.Chmod(dir, 0)); os.Geteuid() == 0 {
		opts = append(opts, bindertest.AsUser(1001, 1001))
	}
	child := bindertest.New(t).Launch("barred", opts...)
	for range 2 {
		wantText(t, errors.New(child.Next()), fmt.Sprintf("%s belongs to uid %d and has mode 0,", dir, os.Geteuid()))
	}
}
