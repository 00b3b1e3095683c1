import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.SQLException;

/** The application of client.py with JDBC at its default settings: Client.java [NAME SECONDS URL]... */
public class Client extends Thread {
  private static final long REST_AFTER_COMMIT_MS = 40;
  private static final long REST_AFTER_ERROR_MS = 100;
  private static final double LIFETIME_S = 3600;

  private final double seconds;
  private final String url;
  private Connection connection;

  private Client(String name, String seconds, String url) {
    super(name);
    this.seconds = Double.parseDouble(seconds);
    this.url = url;
  }

  public static void main(String[] arguments) {
    for (int first = 0; first < arguments.length; first += 3) {
      new Client(arguments[first], arguments[first + 1], arguments[first + 2]).start();
    }
  }

  /** On Linux this is the clock of Python's time.monotonic(). */
  private static double now() {
    return System.nanoTime() / 1e9;
  }

  @Override
  public void run() {
    final double deadline = now() + LIFETIME_S;
    for (double began = now(); began < deadline; began = now()) {
      String trouble = "";
      try {
        transact();
      } catch (SQLException error) {
        trouble = error.toString().replaceAll("\\s+", " ");
        disconnect();
      }
      System.out.println(getName() + "\t" + began + "\t" + now() + "\t" + trouble);
      try {
        sleep(trouble.isEmpty() ? REST_AFTER_COMMIT_MS : REST_AFTER_ERROR_MS);
      } catch (InterruptedException stop) {
        return;
      }
    }
  }

  private void transact() throws SQLException {
    if (connection == null) {
      connection = DriverManager.getConnection(url);
      connection.setAutoCommit(false);
    }
    try (PreparedStatement insert = connection.prepareStatement("INSERT INTO orders SELECT ? FROM pg_sleep(?)")) {
      insert.setString(1, getName());
      insert.setDouble(2, seconds);
      insert.execute();
    }
    connection.commit();
  }

  private void disconnect() {
    try (Connection broken = connection) {
      connection = null;
    } catch (SQLException later) {
      // The first error is the one that counts.
    }
  }
}
