// Package bindertest runs a broker and real child processes from a test.
//
// A child is a function, registered under a name, that runs in a new copy of the test binary:
//
//	func TestMain(m *testing.M) {
//		bindertest.Register("books", func(ctx context.Context, self *bindertest.Self) error {
//			return self.Serve(ctx, "books", books.NewBookManagerStub(&library{}))
//		})
//		bindertest.Main(m)
//	}
//
//	func TestCrash(t *testing.T) {
//		sys := bindertest.New(t)
//		server := sys.Start("books")
//		service := sys.Service("books")
//		server.Kill()
//		<-service.Dead()
//	}
//
// What children and the broker print goes to the test's log, and a child that fails, panics or
// races fails the test. Everything is stopped when the test ends, and no child outlives the test
// binary, however that ends.
//
// The methods of [System] and [Child] stop the test when they fail, so call them from the test's own
// goroutine. Each waits for an event, never for a fixed time, and gives up after a minute.
package bindertest
