//go:build linux

package faults

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// doomed stands in for the test in a child that is going to be killed.
type doomed struct{}

func (doomed) Helper()                           {}
func (doomed) Cleanup(func())                    {}
func (doomed) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

// clientPoints take a client, by hand, to where it is killed. Each leaves the service blocked in a call.
var clientPoints = map[string]func(p *rawpeer.Peer, service uint64){
	"between reserve and commit": func(p *rawpeer.Peer, service uint64) {
		p.Start(wire.Message{Target: service, Code: blockCode})
		copy(must(p.Up.TryReserve(wire.MessageSize))(doomed{}), words)
	},
	"between a table and its parcel": func(p *rawpeer.Peer, service uint64) {
		p.Start(wire.Message{Target: service, Code: blockCode})
		p.SendFiles(1, 0, 0)
		p.Record(append(wire.Bytes(&wire.Message{Op: wire.OpObjects}), wire.Bytes(&wire.Object{ID: 1})...))
	},
	"holding replies": func(p *rawpeer.Peer, service uint64) {
		p.Call(p.Pack(wire.Message{Target: service, Code: echoCode}, words))
		p.Call(wire.Message{Target: service, Code: fileCode})
		p.Start(wire.Message{Target: service, Code: blockCode})
	},
	"as its lane opens": func(p *rawpeer.Peer, service uint64) {
		p.Start(wire.Message{Target: service, Code: blockCode})
		p.Next(wire.OpRoute)
	},
	"between reserve and commit on a lane": func(p *rawpeer.Peer, service uint64) {
		lane := p.OpenLane(service)
		lane.Write(wire.LaneRecord{Handle: service, Code: blockCode}, nil)
		copy(must(lane.Out.TryReserve(wire.LaneRecordSize))(doomed{}), words)
	},
	"as its lane retires": func(p *rawpeer.Peer, service uint64) {
		lane := p.OpenLane(service)
		lane.Write(wire.LaneRecord{Handle: service, Code: blockCode}, nil)
		p.Post(wire.Message{Op: wire.OpLaneStopped, Lane: lane.ID})
	},
}

// serverPoints take a server to where it is killed, with a call unanswered.
var serverPoints = map[string]func(p *rawpeer.Peer){
	"between reserve and commit": func(p *rawpeer.Peer) {
		reply := wire.Message{Op: wire.OpReply, ID: p.Next(wire.OpCall).ID}
		copy(must(p.Up.TryReserve(wire.MessageSize))(doomed{}), wire.Bytes(&reply))
	},
	"as its lane opens": func(p *rawpeer.Peer) { p.MapLane(p.Next(wire.OpLaneIn)) },
	"between reserve and commit on a lane": func(p *rawpeer.Peer) {
		lane := acceptLane(p)
		head, _ := lane.Read()
		copy(must(lane.Out.TryReserve(wire.LaneRecordSize))(doomed{}), wire.Bytes(&wire.LaneRecord{ID: head.ID}))
	},
	"as its lane retires": func(p *rawpeer.Peer) {
		acceptLane(p).Read()
		p.Next(wire.OpLaneEnd)
	},
}

func init() {
	byHand := func(name string, reach func(self *bindertest.Self, point string)) {
		bindertest.Register(name, func(ctx context.Context, self *bindertest.Self) error {
			reach(self, self.Args()[0])
			self.Post("there")
			<-ctx.Done()
			return nil
		})
	}
	byHand("newcomer", func(self *bindertest.Self, point string) {
		if s := rawpeer.Dial(doomed{}, self.Socket()); point == "after its hello" {
			s.Send(wire.Bytes(rawpeer.Hello()))
		}
	})
	byHand("client", func(self *bindertest.Self, point string) {
		p := rawpeer.Connect(doomed{}, self.Socket())
		clientPoints[point](p, p.Find("service"))
	})
	byHand("server", func(self *bindertest.Self, point string) {
		p := rawpeer.Connect(doomed{}, self.Socket())
		offer(p)
		self.Ready()
		serverPoints[point](p)
	})
}

func TestKillInTheHandshake(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{}, bindertest.SeparateBroker())
	broker := r.Broker().PID()
	for _, point := range []string{"before its hello", "after its hello"} {
		t.Run("of a client "+point, func(t *testing.T) {
			tables, descriptors, mappings := watch.Tables(r.Report()), watch.Descriptors(broker), watch.Mappings(broker)
			child := r.Launch("newcomer", bindertest.Args(point))
			child.Next()
			watch.Becomes(t, "the broker has accepted", true, func() bool { return watch.Descriptors(broker) > descriptors })
			child.Kill()
			watch.Becomes(t, "the broker has let go", true, func() bool {
				return watch.Tables(r.Report()) == tables && watch.Descriptors(broker) <= descriptors && watch.Mappings(broker) == mappings
			})
		})
	}
	t.Run("of the broker", func(t *testing.T) {
		r.Broker().Stop()
		before := watch.Descriptors(os.Getpid())
		result := later(func() error {
			_, err := binder.Connect(r.ctx, binder.WithSocket(r.Socket()))
			return err
		})
		// It duplicates its socket once that is connected.
		watch.Becomes(t, "the client has dialled", true, func() bool { return watch.Descriptors(os.Getpid()) >= before+2 })
		r.Broker().Kill()
		wantErr(t, <-result, binder.ErrBrokerGone)
	})
}

func TestKillAClient(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	r.drained(t)
	before := watch.Tables(r.Report())
	for point := range clientPoints {
		t.Run(point, func(t *testing.T) {
			descriptors, mappings := watch.Descriptors(r.server.PID()), watch.Mappings(r.server.PID())
			child := r.Launch("client", bindertest.Args(point))
			child.Next()
			equal(t, "the handler", r.server.Next(), "blocked")
			child.Kill()
			equal(t, "the handler", r.server.Next(), "unblocked")
			watch.Becomes(t, "the tables", before, func() report.Stats { return watch.Tables(r.Report()) })
			watch.Becomes(t, "the server has let go", true, func() bool {
				return watch.Descriptors(r.server.PID()) <= descriptors && watch.Mappings(r.server.PID()) <= mappings
			})
		})
	}
}

func TestKillAServerThatSpeaksByHand(t *testing.T) {
	for point := range serverPoints {
		t.Run(point, func(t *testing.T) {
			lanes := driver.Lanes{After: 1, Idle: time.Hour}
			if point == "as its lane retires" {
				lanes.MaxAge = time.Second
			}
			r := newRig(t, 0, host.Config{Lanes: lanes})
			child := r.Start("server", bindertest.Args(point))
			object := r.offered(t)
			result := later(func() (err error) {
				for err == nil {
					err = object.Ping(r.ctx)
				}
				return err
			})
			child.Next()
			child.Kill()
			wantErr(t, <-result, binder.ErrDeadObject)
			<-object.Dead()
			r.drained(t)
		})
	}
}

// waiters leaves a goroutine at each point where a client can wait for the service, and returns their errors.
func (r *rig) waiters() map[string]<-chan error {
	t := r.t
	handled := later(func() error { return call(r.ctx, r.service, blockCode, nil) })
	equal(t, "the handler", r.server.Next(), "blocked")
	r.server.Stop()
	unread := later(func() error { return call(r.ctx, r.service, echoCode, nil) })
	room := later(func() (err error) {
		for err == nil {
			err = r.service.Send(r.ctx, stallCode, request(r.service, withBytes(100<<10)))
		}
		return err
	})
	watch.Becomes(t, "calls that wait for room", 1, func() int { return r.process(r.server.PID()).Buffer.Waiting })
	died := make(chan error, 1)
	must(r.service.LinkToDeath(func() { died <- r.service.Ping(r.ctx) }))(t)
	return map[string]<-chan error{"in a handler": handled, "unread": unread, "waiting for room": room, "linked to its death": died}
}

func allFail(t *testing.T, waiters map[string]<-chan error, want error) {
	for name, result := range waiters {
		t.Run(name, func(t *testing.T) { wantErr(t, <-result, want) })
	}
}

func TestKillAServer(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		pool := must(blob.NewPool(blob.PoolConfig{PerRecipient: blob.Limit{Regions: 1}}))(t)
		defer pool.Close()
		var recipient blob.Recipient
		check(t, call(r.ctx, r.service, hoardCode, func(req *parcel.Parcel) {
			recipient = req.Recipient()
			b := must(pool.Get(r.ctx, recipient, 1<<20))(t)
			defer b.Release()
			req.WriteBlob(b)
		}))
		returned := later(func() error {
			b, err := pool.Get(r.ctx, recipient, 1<<20)
			b.Release()
			return err
		})
		kept := must(r.service.Transact(r.ctx, echoCode, request(r.service, func(req *parcel.Parcel) { req.WriteBytes(bytes.Repeat(words, 1000)) })))(t)
		defer kept.Release()

		waiters := r.waiters()
		r.server.Kill()
		check(t, servicemanager.New(r.Process()).Add(r.ctx, "service", binder.NewObject("successor", nil)))
		allFail(t, waiters, binder.ErrDeadObject)
		check(t, <-returned)
		equal(t, "a reply outlives its server", bytes.Count(kept.ViewBytes(), words), 1000)
		kept.Release()
		r.drained(t)
	})
}

func TestKillTheBroker(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		waiters := r.waiters()
		r.Broker().Kill()
		allFail(t, waiters, binder.ErrBrokerGone)
		r.server.Continue()
		equal(t, "the handler", r.server.Next(), "unblocked")
		r.RestartBroker()
		check(t, echo(r.ctx, r.Service("service"), 0, 1)) // it has added its name again
	}, bindertest.SeparateBroker())
}
