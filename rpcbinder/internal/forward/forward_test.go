//go:build linux

package forward_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/rpctest"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

// newSystem has rules that let everyone do everything.
func newSystem(t *testing.T, route bindertest.Route) *bindertest.System {
	return bindertest.New(t, route, bindertest.AllowEveryone(),
		bindertest.WithConfig(host.Config{Permissions: map[string]host.Who{"everyones": {Users: []string{"*"}}}}))
}

func register(ctx context.Context, proc *binder.Process, name string, o *binder.Object) error {
	return servicemanager.New(proc).Add(ctx, name, o)
}

// start returns a service in another process, as the system's shared connection has it.
func start(sys *bindertest.System, name string) (*bindertest.Child, *binder.Object) {
	return sys.Start("service", bindertest.Args(name)), sys.Service(name)
}

// publish returns a local object as another connection has it, and the connection that offers it.
func publish(t *testing.T, sys *bindertest.System, o *binder.Object) (*binder.Object, *binder.Process) {
	proc := sys.Connect()
	must(t, register(t.Context(), proc, "published", o))
	return sys.Service("published"), proc
}

// A chain is a service, and a client's proxy that reaches it through one or two forwarders.
type chain struct {
	server *bindertest.Child
	proxy  *binder.Object
	leave  func() error // ends the client's connection
}

// eachChain has every kind of connection on either side of a forwarder.
func eachChain(t *testing.T, test func(*testing.T, chain)) {
	type side func(t *testing.T, route bindertest.Route, o *binder.Object) (*binder.Object, func() error)
	rpc := func(version int) side {
		return func(t *testing.T, _ bindertest.Route, o *binder.Object) (*binder.Object, func() error) {
			session := rpctest.Unix.Join(t, rpcbinder.Forward(o), rpcbinder.WithMaxVersion(version))
			return session.Root(), session.Close
		}
	}
	broker := func(t *testing.T, route bindertest.Route, o *binder.Object) (*binder.Object, func() error) {
		sys := newSystem(t, route)
		proxy, _ := publish(t, sys, rpcbinder.Forward(o))
		return proxy, sys.Process().Close
	}
	for name, sides := range map[string][]side{
		"to-v1": {rpc(1)}, "to-v2": {rpc(2)}, "to-broker": {broker}, "to-v2-to-broker": {rpc(2), broker}, "to-v2-to-v2": {rpc(2), rpc(2)},
	} {
		t.Run(name, func(t *testing.T) {
			bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
				t.Parallel()
				var c chain
				c.server, c.proxy = start(newSystem(t, route), "service")
				for _, cross := range sides {
					c.proxy, c.leave = cross(t, route, c.proxy)
				}
				test(t, c)
			})
		})
	}
}

// listener returns a service of the test's own, and what it posts.
func listener(opts ...binder.ObjectOption) (*binder.Object, chan string) {
	posts := make(chan string, 16)
	post := func(text string) { posts <- text }
	return newService(post, nil, append(opts, binder.OnUnreferenced(func() { post("unreferenced") }))...), posts
}

func TestCallerIsAnonymous(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		_, minted := do(t, c.proxy, mintCode, "", nil)
		for _, o := range []*binder.Object{c.proxy, minted} {
			who, _ := do(t, o, whoCode, "", nil)
			equal(t, "the caller", who, anonymous)
		}
		own, _ := listener()
		who, _ := do(t, c.proxy, askCode, "", own)
		equal(t, "the caller of a callback", who, anonymous)
	})
}

// The two kinds of call share a handle, and on a lane only one kind may take it.
func TestIdentityIsLentOnlyWhenAsked(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		server, proxy := start(newSystem(t, route), "service")
		own, _ := do(t, proxy, whoCode, "", nil)
		equal(t, "the forwarder holds the permission", strings.HasSuffix(own, "permitted=true"), true)
		plain, lending := rpcbinder.Forward(proxy), rpcbinder.Forward(proxy, rpcbinder.LendIdentity())
		for range 50 {
			for o, want := range map[*binder.Object]string{plain: anonymous, lending: own, proxy: own} {
				who, _ := do(t, o, whoCode, "", nil)
				equal(t, "the caller", who, want)
			}
		}

		const n = 300
		for i := range n {
			to := []*binder.Object{proxy, proxy, plain}[i%3]
			must(t, to.Send(t.Context(), postCode, request(to, fmt.Append(nil, i), nil)))
		}
		for i := range n {
			equal(t, "the next oneway call", server.Next(), fmt.Sprint(i))
		}
	})
}

func TestServiceManagerRefusesAnAnonymousCaller(t *testing.T) {
	_, proxy := start(newSystem(t, bindertest.Lanes), "service")
	const findCode = binder.FirstCall + 2
	find := func(opts ...rpcbinder.ForwardOption) error {
		_, manager := do(t, rpctest.Unix.Join(t, rpcbinder.Forward(proxy, opts...)).Root(), managerCode, "", nil)
		token, err := manager.Descriptor(t.Context())
		must(t, err)
		req := manager.NewRequest()
		req.WriteInterfaceToken(token)
		req.WriteString("service")
		req.WriteBool(false)
		req.WriteInt64(0)
		binder.WriteObject(req, nil)
		reply, err := manager.Transact(t.Context(), findCode, req)
		reply.Release()
		return err
	}
	must(t, find(rpcbinder.LendIdentity()))
	wantErr(t, find(), binder.ErrSecurity)
}

func TestObjectsKeepTheirIdentity(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		own, _ := listener()
		_, minted := do(t, c.proxy, mintCode, "", nil)
		for _, o := range []*binder.Object{own, minted, c.proxy, nil} {
			_, back := do(t, c.proxy, echoCode, "", o)
			equal(t, "what comes back", back, o)
		}
		do(t, c.proxy, keepCode, "", own)
		_, kept := do(t, c.proxy, keepCode, "", minted)
		equal(t, "what was kept", kept, own)
		for o, want := range map[*binder.Object]string{minted: "true", c.proxy: "true", own: "false"} {
			isOwn, _ := do(t, c.proxy, isOwnCode, "", o)
			equal(t, "it is local to the service", isOwn, want)
		}
	})
}

func TestNestedCallsNeedNoIncomingConnection(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		_, proxy := start(newSystem(t, route), "service") // which has one worker
		address, stop, err := rpctest.TCP.Serve(rpcbinder.Forward(proxy))
		must(t, err)
		t.Cleanup(func() { must(t, stop()) })
		root := rpctest.TCP.Dial(t, address, rpcbinder.WithIncoming(0), rpcbinder.WithConnections(1)).Root()
		own, _ := listener()
		dots, _ := do(t, root, bounceCode, strings.Repeat("x", 20), own)
		equal(t, "calls", len(dots), 21)
	})
}

func TestOnewayCallsKeepTheirOrder(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		const n = 200
		c.server.Stop() // so none can have waited for its handler
		for i := range n {
			must(t, c.proxy.Send(t.Context(), postCode, request(c.proxy, fmt.Append(nil, i), nil)))
		}
		c.server.Continue()
		for i := range n {
			equal(t, "the next call", c.server.Next(), fmt.Sprint(i))
		}
	})
}

func TestErrorsAndDescriptorsCross(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		_, _, err := call(t.Context(), c.proxy, failCode, nil, nil)
		wantErr(t, err, binder.ServiceError(7, ""))
		wantErr(t, err, fs.ErrNotExist)
		_, err = c.proxy.Transact(t.Context(), echoCode, nil)
		wantErr(t, err, binder.ErrWrongInterface)

		reply, err := c.proxy.Transact(t.Context(), fileCode, request(c.proxy, nil, nil))
		must(t, err)
		defer reply.Release()
		must(t, binder.ReadStatus(reply))
		_, _, file := reply.ReadBytes(), binder.ReadObject(reply), reply.ReadFile()
		must(t, reply.Err())
		must(t, file.Close())
	})
	_, proxy := start(newSystem(t, bindertest.Brokered), "service")
	root := rpctest.TCP.Join(t, rpcbinder.Forward(proxy)).Root()
	_, _, err := call(t.Context(), root, fileCode, nil, nil)
	wantErr(t, err, binder.ErrFilesRefused)

	remote := rpctest.TCP.Join(t, newService(nil, nil)).Root()
	published, _ := publish(t, newSystem(t, bindertest.Brokered), rpcbinder.Forward(remote))
	req := request(published, nil, nil)
	req.WriteFile(os.Stdin)
	_, err = published.Transact(t.Context(), echoCode, req)
	wantErr(t, err, binder.ErrFilesRefused)
}

// Nothing here asks for a collection: the forwarder must.
func TestLettingGoCrosses(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		_, minted := do(t, c.proxy, mintCode, "", nil)
		do(t, minted, echoCode, "", nil)
		minted.Release()
		equal(t, "the service's post", c.server.Next(), "unreferenced")

		own, posts := listener()
		do(t, c.proxy, keepCode, "", own)
		do(t, c.proxy, dropCode, "", nil)
		equal(t, "the listener's post", receive(t, "the release", posts), "unreferenced")
	})
}

func TestServicesDeathCrosses(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		_, minted := do(t, c.proxy, mintCode, "", nil)
		c.server.Kill()
		receive(t, "the root's death", c.proxy.Dead())
		receive(t, "the other's death", minted.Dead())
		wantErr(t, c.proxy.Ping(t.Context()), binder.ErrDeadObject)
	})
}

func TestClientsDeathCrosses(t *testing.T) {
	eachChain(t, func(t *testing.T, c chain) {
		own, _ := listener()
		do(t, c.proxy, keepCode, "", own)
		must(t, c.leave())
		equal(t, "the service's post", c.server.Next(), "dead")
	})
}

func TestDeathOfAnotherObjectSparesTheSession(t *testing.T) {
	sys := newSystem(t, bindertest.Lanes)
	_, proxy := start(sys, "service")
	mortal, other := start(sys, "other")
	do(t, proxy, keepCode, "", other)
	standIn := rpcbinder.Forward(proxy)
	// A client with no incoming connection can learn of it only by calling.
	told, untold := rpctest.Unix.Join(t, standIn).Root(), rpctest.Unix.Join(t, standIn, rpcbinder.WithIncoming(0)).Root()
	_, watched := do(t, told, keepCode, "", told)
	do(t, proxy, keepCode, "", other)
	_, called := do(t, untold, keepCode, "", untold)
	must(t, called.Ping(t.Context()))
	mortal.Kill()
	receive(t, "the death", watched.Dead())
	wantErr(t, called.Ping(t.Context()), binder.ErrDeadObject)
	equal(t, "alive", called.IsAlive(), false)
	must(t, told.Ping(t.Context()))
	must(t, untold.Ping(t.Context()))
}

func TestStandInOfTheDeadArrivesDead(t *testing.T) {
	session := rpctest.Unix.Join(t, newService(nil, nil))
	standIn := rpcbinder.Forward(session.Root())
	must(t, session.Close())
	equal(t, "alive", standIn.IsAlive(), false)
	server, proxy := start(newSystem(t, bindertest.Brokered), "service")
	do(t, proxy, keepCode, "", standIn)
	equal(t, "the service's post", server.Next(), "dead")
}

func words(list ...uint32) (data []byte) {
	for _, w := range list {
		data = binary.LittleEndian.AppendUint32(data, w)
	}
	return data
}

func TestDataThatLooksLikeAnObject(t *testing.T) {
	likeIndex, likeAddress := words(1, 0, 0, 12), words(1, 3, 0, 12)
	_, proxy := start(newSystem(t, bindertest.Lanes), "service")
	own, _ := listener()
	for name, c := range map[string]struct {
		version int
		data    []byte
		object  *binder.Object
		untyped string // what becomes of the call without types
	}{
		"an index and no object":     {2, likeIndex, nil, ""},
		"an index and an object":     {2, likeIndex, own, "the call has run, but its reply"},
		"an address in version 2":    {2, likeAddress, own, ""},
		"an address in version 1":    {1, likeAddress, nil, "the request"},
		"a true object in version 1": {1, nil, own, "the request"},
		"harmless data in version 1": {1, words(1, 2, 3, 12), nil, ""},
	} {
		t.Run(name, func(t *testing.T) {
			root := rpctest.Unix.Join(t, rpcbinder.Forward(proxy), rpcbinder.WithMaxVersion(c.version)).Root()
			for _, code := range []uint32{untypedCode, echoCode} {
				data, o, err := call(t.Context(), root, code, c.data, c.object)
				if code == untypedCode && c.untyped != "" {
					wantErr(t, err, binder.ErrBadParcelable)
					equal(t, err.Error(), strings.Contains(err.Error(), c.untyped+" cannot be forwarded"), true)
					continue
				}
				must(t, err)
				equal(t, "the data", string(data), string(c.data))
				equal(t, "the object", o, c.object)
			}
		})
	}
}

// A process that holds one object of a session writes the address of another, in the place of an object.
func TestAddressCannotBeForged(t *testing.T) {
	for version := 1; version <= 2; version++ {
		root := rpctest.Unix.Join(t, newService(func(string) {}, nil), rpcbinder.WithMaxVersion(version)).Root()
		_, secret := do(t, root, mintCode, "", nil)
		published, _ := publish(t, newSystem(t, bindertest.Brokered), rpcbinder.Forward(root))
		for number := range uint32(4) {
			req := published.NewRequest()
			req.WriteInterfaceToken(descriptor)
			req.WriteBytes(nil)
			for _, word := range []uint32{1, 3, number, 12} {
				req.WriteUint32(word)
			}
			_, err := published.Transact(t.Context(), echoCode, req)
			wantErr(t, err, binder.ErrBadParcelable)
		}
		must(t, secret.Ping(t.Context()))
	}
}

// A false description could have the forwarder make an object of data.
func TestStrangersDescriptionIsNotBelieved(t *testing.T) {
	sys := newSystem(t, bindertest.Brokered)
	_, proxy := start(sys, "service")
	_, other := start(sys, "other")
	do(t, proxy, keepCode, "", other)
	root := rpctest.Unix.Join(t, rpcbinder.Forward(proxy), rpcbinder.WithMaxVersion(1)).Root()
	_, stranger := do(t, root, keepCode, "", root)
	_, minted := do(t, root, mintCode, "", nil)
	do(t, minted, echoCode, "", root)
	_, _, err := call(t.Context(), stranger, echoCode, nil, root)
	wantErr(t, err, binder.ErrBadParcelable)
}

type held struct{ object *binder.Object }

func (*held) ParcelableName() string         { return "test.Held" }
func (h *held) WriteParcel(p *parcel.Parcel) { binder.WriteObject(p, h.object) }
func (h *held) ReadParcel(p *parcel.Parcel)  { h.object = binder.ReadObject(p) }

func TestHolderWithAnObjectCrossesOnlyBetweenBrokers(t *testing.T) {
	own, _ := listener()
	got := make(chan *binder.Object, 1)
	opener := binder.NewObject("test.IOpener", binder.HandlerFunc(func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
		var h held
		_, err := req.ReadHolder(parcel.StabilityLocal).Get(&h)
		got <- h.object
		return err
	}))
	send := func(to *binder.Object) error {
		published, _ := publish(t, newSystem(t, bindertest.Brokered), rpcbinder.Forward(to))
		var h parcel.Holder
		must(t, h.Set(&held{own}))
		req := published.NewRequest()
		req.WriteHolder(h, parcel.StabilityLocal)
		reply, err := published.Transact(t.Context(), binder.FirstCall, req)
		reply.Release()
		return err
	}
	wantErr(t, send(rpctest.Unix.Join(t, opener).Root()), binder.ErrBadParcelable)
	elsewhere, _ := publish(t, newSystem(t, bindertest.Brokered), opener)
	must(t, send(elsewhere))
	must(t, (<-got).Ping(t.Context()))
}

// One byte of data is the words 1 and 1. With the first half of a server's object they form an address.
func TestAddressCannotBeForgedAcrossAnObject(t *testing.T) {
	root := rpctest.Unix.Join(t, newService(nil, nil), rpcbinder.WithMaxVersion(1)).Root()
	published, _ := publish(t, newSystem(t, bindertest.Brokered), rpcbinder.Forward(root))
	_, _, err := call(t.Context(), published, untypedCode, []byte{1}, published)
	wantErr(t, err, binder.ErrBadParcelable)
	equal(t, err.Error(), strings.Contains(err.Error(), "the request cannot be forwarded"), true)
	data, back := do(t, published, echoCode, "\x01", published)
	equal(t, "the data, by the method's types", data, "\x01")
	equal(t, "the object", back, published)
}

func TestGivenInterfaceServesAnObjectWithNoDescription(t *testing.T) {
	in, err := schema.Parse(description)
	must(t, err)
	root := rpctest.Unix.Join(t, newService(func(string) {}, nil, binder.WithDescription("")), rpcbinder.WithMaxVersion(1)).Root()
	untyped, _ := publish(t, newSystem(t, bindertest.Brokered), rpcbinder.Forward(root))
	_, _, err = call(t.Context(), untyped, mintCode, nil, nil)
	wantErr(t, err, binder.ErrBadParcelable)

	typed, _ := publish(t, newSystem(t, bindertest.Brokered), rpcbinder.Forward(root, rpcbinder.WithInterfaces(in)))
	_, minted := do(t, typed, mintCode, "", nil)
	own, _ := listener()
	dots, _ := do(t, minted, bounceCode, "xxxx", own) // the callback is sent objects too
	equal(t, "calls", len(dots), 5)
	must(t, typed.Ping(t.Context()))
}
