package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

func (c client) values(ctx context.Context) {
	for _, value := range []any{
		nil, true, int32(-1), int64(1) << 60, float32(0.5), 1e100, "", "书 😀",
		[]byte{1, 2, 3}, []int32{4, 5}, []string{"a", ""}, []any{int32(1), "two", nil}, map[any]any{int64(1): true},
		parcel.Bundle{"list": []string{"v"}, "inner": parcel.Bundle{"n": int32(3)}},
	} {
		got := ask(ctx, c.service, valueCode,
			func(p *parcel.Parcel) [2]string { return [2]string{p.ReadString(), fmt.Sprintf("%#v", p.ReadValue())} },
			func(p *parcel.Parcel) { p.WriteValue(value) })
		equal("the value in the request", got[0], fmt.Sprintf("%#v", value))
		equal("the value in the reply", got[1], fmt.Sprintf("%#v", value))
	}
	must(c.service.Transact(ctx, swapCode, nil)).Release()
	req := parcel.New() // not in the connection's memory
	cargo{plain, 100, 1}.write(ctx, req)
	reply := must(c.service.Transact(ctx, swapCode, req))
	defer reply.Release()
	equal("the reply's seed", must(readCargo(reply)).seed, 2)
}

// sizes crosses every power of two, where a parcel's way of travelling is likely to change.
func (c client) sizes(ctx context.Context) {
	for size := 1; size <= 512<<10; size *= 2 {
		for _, off := range []int{-128, -64, -48, -40, -36, -32, -1, 0, 1} {
			swap(ctx, c.service, cargo{plain, max(size+off, 0), size})
		}
	}
}

func (c client) large(ctx context.Context) {
	for i, size := range []int{1 << 20, 4 << 20, 16 << 20} {
		swap(ctx, c.service, cargo{plain, size, 0})
		swap(ctx, c.service, cargo{file, 10, 2}, cargo{plain, size, 4}, cargo{immutable, 50_000, 6})
		check(c.service.Send(ctx, noteCode, note(ctx, c.service, cargo{plain, size, i})))
		warm(ctx, c.service)
	}
	check(try(ctx, c.service, notedCode, number(3)))

	// A reply stays as it is while later ones come and go.
	held := must(c.service.Transact(ctx, swapCode, request(c.service, cargoes(ctx, cargo{plain, 1 << 20, 100}))))
	defer held.Release()
	for i := range 20 {
		swap(ctx, c.service, cargo{plain, 1 << 20, i})
	}
	equal("the seed of a reply that was held", must(readCargo(held)).seed, 101)
}

func (c client) files(ctx context.Context) {
	for i := range rounds {
		swap(ctx, c.service, cargo{file, 100, i})
	}
	// More than fit in one message of a socket.
	many := make([]cargo, 300)
	for i := range many {
		many[i] = cargo{file, 10, i}
	}
	swap(ctx, c.service, many...)

	// The pipe ends only when nobody is left with a copy of a descriptor that was never read.
	r, w, err := os.Pipe()
	check(err)
	check(try(ctx, c.service, reusedCode, func(p *parcel.Parcel) { p.WriteFile(w) }))
	check(w.Close())
	check(await(ctx, later(func() error { _, err := io.ReadAll(r); return err }), "an unread file to be closed"))
}

func (c client) blobs(ctx context.Context) {
	for i := range 10 {
		for _, one := range everyForm {
			swap(ctx, c.service, one.seeded(i))
		}
		swap(ctx, c.service, everyForm...)
	}
	swap(ctx, c.service, cargo{inline, 0, 0}, cargo{inline, blob.InlineLimit, 1}, cargo{immutable, blob.InlineLimit + 1, 2},
		cargo{mutable, 1, 3}, cargo{immutable, 4 << 20, 4}, cargo{pooled, 4 << 20, 5})

	shared := cargo{mutable, 10_000, 0}
	b := shared.blob(ctx, 0)
	defer b.Release()
	for seed := 1; seed < 5; seed++ {
		check(try(ctx, c.service, scribbleCode, func(p *parcel.Parcel) { p.WriteBlob(b) }, number(seed)))
		check(shared.seeded(seed).verify(b.View()))
	}
}

func (c client) pool(ctx context.Context) {
	frame := cargo{pooled, 100_000, 1000}
	held := ask(ctx, c.service, swapCode, func(p *parcel.Parcel) *blob.Blob {
		readLabel(p)
		return p.ReadBlob()
	}, cargoes(ctx, frame))
	defer held.Release()
	for i := range rounds {
		swap(ctx, c.service, frame.seeded(2*i), cargo{pooled, 20_000 + 1000*i, i})
	}
	equal("the client's pool has reused regions", pool.Stats().Reused > 0, true)
	equal("the server's pool has reused regions", ask(ctx, c.service, reusedCode, (*parcel.Parcel).ReadUint64) > 0, true)

	// Regions come back from requests and replies that are dropped unread, or the pools run dry.
	for range rounds {
		check(try(ctx, c.service, reusedCode, cargoes(ctx, frame)))
		check(try(ctx, c.service, swapCode, cargoes(ctx, frame)))
	}
	check(frame.seeded(frame.seed + 1).verify(held.View()))
}

func (c client) concurrent(ctx context.Context) {
	laneless := connect(ctx, binder.WithoutLanes())
	targets := []*binder.Object{c.service, c.find(ctx, "no-lanes"), laneless.service}
	var callers sync.WaitGroup
	for caller, target := range slices.Concat(targets, targets, targets[:1], targets[:1]) {
		callers.Go(func() {
			for i := range rounds {
				swap(ctx, target, mixed(i).seeded(1000*caller+i))
			}
		})
	}
	callers.Wait()
	check(laneless.proc.Close())
}

// mixed gives runs of small cargoes between those of every other form, so that calls change route.
func mixed(i int) cargo {
	switch {
	case i%50 == 49:
		return cargo{plain, 300_000, i}
	case i%3 == 0:
		return everyForm[i/3%len(everyForm)].seeded(i)
	}
	return cargo{plain, i, i}
}
