from benchmarks.live.soak import main

main()
