# Passes the file $FILE to the hosts that say $WORD.
#   offer ADDRESS PORT...   listens on the first of the ports that is free, and prints its process id and that port
#   take ADDRESS PORT       prints the file
use strict;
use IO::Socket::IP;

# A peer that stalls for this long is given up.
sub copy {
  my ($from, $to) = @_;
  while (alarm(30), my $count = sysread $from, my $bytes, 1 << 20) {
    for (my $done = 0; $done < $count;) { $done += syswrite($to, $bytes, $count - $done, $done) // exit 1 }
  }
}

sub offer {
  my ($address, @ports) = @_;
  my $socket;
  $socket ||= IO::Socket::IP->new(LocalHost => $address, LocalPort => $_, Listen => 64, ReuseAddr => 1) for @ports;
  $socket or die "cannot listen on $address";
  my $pid = fork // die "cannot fork";
  return print "$pid " . $socket->sockport . "\n" if $pid;
  open STDOUT, ">", "/dev/null";
  open STDERR, ">", "/dev/null";
  $SIG{CHLD} = "IGNORE";
  while (1) {
    my $peer = $socket->accept or next;
    next if fork // 1;
    close $socket;
    alarm 10;
    sysread $peer, my $said, 100;
    exit 1 unless $said eq "$ENV{WORD}\n";
    open my $file, "<", $ENV{FILE} or exit 1;
    copy($file, $peer);
    exit;
  }
}

sub take {
  my $socket = IO::Socket::IP->new(PeerHost => $_[0], PeerPort => $_[1], Timeout => 3) or exit 1;
  syswrite $socket, "$ENV{WORD}\n";
  copy($socket, \*STDOUT);
}

shift(@ARGV) eq "offer" ? offer(@ARGV) : take(@ARGV);
